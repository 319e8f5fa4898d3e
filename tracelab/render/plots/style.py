"""The one look of every plot, in Okabe and Ito's colours, which the colour-blind tell apart."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tracelab.arrays import Floats
from tracelab.render.text import plain, shorten
from tracelab.units import SECONDS_IN, duration_unit

BLUE, SKY, ORANGE, RED, GREEN = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73"
INK, MUTED, GREY, RULE = "#1c2430", "#566070", "#9aa3af", "#e3e6ea"

SIZE = (4.8, 3.1)
"""Inches. Small, so that the lettering is still legible when a phone shrinks it."""

SETTINGS: dict[Any, Any] = {
    "font.size": 10.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "xtick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",
    "svg.hashsalt": "tracelab",
}


def label(text: str, width: int = 40) -> str:
    """Text from a log, which matplotlib must not take for mathematics."""
    return shorten(plain(text), width).replace("$", r"\$")


def values(figures: Iterable[float | None]) -> Floats:
    """With gaps where a figure is unknown."""
    return np.array(list(figures), dtype=np.float64)


def time_scale(longest: float) -> tuple[float, str]:
    """What to multiply seconds by, and the unit that they are then in."""
    unit = duration_unit(longest)
    return 1 / SECONDS_IN[unit], unit


def finish(ax: Axes, x: str | None, y: str, top: float | None = None) -> None:
    """Label the axes, start at zero, and put any legend above, clear of the data."""
    ax.set_xlabel(x or ax.get_xlabel())
    ax.set_ylabel(y)
    ax.set_ylim(0, top or 1.08 * max(ax.dataLim.y1, 0) or 1)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
    if (entries := len(ax.get_legend_handles_labels()[0])) > 1:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=min(entries, 3),
            frameon=False,
            borderaxespad=0.2,
            borderpad=0,
            handlelength=1.2,
            handletextpad=0.4,
            columnspacing=1.0,
        )


def whole_numbers(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
