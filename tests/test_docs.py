import re
import runpy
import sys
import types
from pathlib import Path

import pytest

import oceanvar

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)


@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_the_python_examples_run(number, tmp_path, monkeypatch):
    module = types.ModuleType(f"example{number}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    assert "\nassert " in EXAMPLES[number]
    exec(EXAMPLES[number], vars(module))


def test_every_public_name_exists_and_is_documented():
    for name in oceanvar.__all__:
        assert callable(getattr(oceanvar, name))
        assert f"`{name}" in (ROOT / "docs/python.md").read_text("utf-8")


def test_the_settings_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/settings.py"))["page"]()
    assert page == (ROOT / "docs/settings.md").read_text("utf-8"), "run: python docs/settings.py"
    assert "|  |\n" not in page, "a setting lacks its meaning"


def test_the_table_of_the_studies_is_that_of_their_scores():
    page = runpy.run_path(str(ROOT / "docs/studies.py"))["page"]()
    assert "| Global | `variances` | truth |" in page
    assert page == (ROOT / "docs/results.md").read_text("utf-8"), "run: python docs/studies.py"


def test_the_table_of_the_adaptive_bs_gains_is_that_of_its_errors():
    page = runpy.run_path(str(ROOT / "docs/gains.py"))["page"]()
    assert "| Finer truth | Adaptive, control |" in page
    assert page == (ROOT / "docs/results.md").read_text("utf-8"), "run: python docs/gains.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_and_named_code_exist(page):
    text = page.read_text("utf-8")
    links = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    missing = [link for link in links if not (page.parent / link).exists()]
    for file, name in re.findall(r"`([\w/]+\.py): (\w+)`", text):
        if not re.search(rf"(def|class) {name}\b", (ROOT / "oceanvar" / file).read_text("utf-8")):
            missing.append(f"{file}: {name}")
    assert not missing


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_to_sections_find_them(page):
    links = re.findall(r"\]\(([\w/.]*)#([^)]+)\)", page.read_text("utf-8"))
    assert not [link for link in links if link[1] not in anchors(page.parent / (link[0] or page.name))]
