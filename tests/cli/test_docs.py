import re
import runpy
from pathlib import Path

import pytest

from tracelab.cli import cli

ROOT = Path(__file__).resolve().parents[2]
REFRESH = runpy.run_path(str(ROOT / "docs/refresh.py"))
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")
every_page = pytest.mark.parametrize(
    "page", REFRESH["PAGES"], ids=lambda p: str(p.relative_to(ROOT))
)


def words(text):
    return NUMBER.sub("#", re.sub("─+", "", text)).split()


def figures(text):
    return [float(each.replace(",", "")) for each in NUMBER.findall(text)]


@every_page
def test_the_examples_print_what_the_page_shows(page):
    shown, printed = page.read_text(encoding="utf-8"), REFRESH["refreshed"](page)
    remedy = f"run .venv/bin/python docs/refresh.py {page.relative_to(ROOT)}"
    assert words(shown) == words(printed), remedy
    # Another processor can round a last digit the other way.
    assert figures(shown) == pytest.approx(figures(printed), rel=0.02), remedy


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [p.name for p in ROOT.glob("docs/*.md") if f"(docs/{p.name})" not in readme] == []


def test_every_flag_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in REFRESH["PAGES"])
    flags = {flag for c in cli.commands.values() for each in c.params for flag in each.opts}
    assert {
        f for f in flags if f.startswith("--") and not re.search(rf"{f}(?![\w-])", manual)
    } == set()
