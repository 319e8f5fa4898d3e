"use strict";
// Shows the prediction that the sliders select. All figures were computed with the report.
{
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("predictions").textContent);
  const form = document.querySelector("#explorer form");
  const sliders = [...form.querySelectorAll("input")];

  const show = () => {
    // The first slider varies fastest.
    const index = sliders.reduceRight((sum, s) => sum * (Number(s.max) + 1) + s.valueAsNumber, 0);
    const point = data.points[index];
    const line = data.lines[Math.floor(index / data.across.length)];
    const x = data.across[sliders[0].valueAsNumber];

    for (const slider of sliders) {
      const setting = JSON.parse(slider.dataset.values)[slider.valueAsNumber];
      slider.nextElementSibling.textContent = setting;
      slider.setAttribute("aria-valuetext", setting);
    }
    const untouched = sliders.every((slider) => slider.value === slider.defaultValue);
    byId("change").textContent = `${untouched ? "Today, as the model has it" : point.change}.`;
    byId("says").textContent = point.says;
    byId("note").textContent = data.notes[point.note];
    form.querySelectorAll("dd").forEach((figure, n) => {
      [figure.children[0].textContent, figure.children[1].textContent] = point.figures[n];
    });

    byId("overload").setAttribute("x", line.overload);
    byId("curve").setAttribute("points", line.curve);
    byId("band").setAttribute("points", line.band);
    for (const end of ["x1", "x2"]) byId("cursor").setAttribute(end, x);
    byId("dot").setAttribute("cx", x);
    byId("dot").setAttribute("cy", point.y ?? 0);
    byId("dot").style.display = point.y === null ? "none" : "";
  };

  form.addEventListener("input", show);
  form.addEventListener("reset", () => setTimeout(show));
  byId("explorer").hidden = false;
  show();
}
