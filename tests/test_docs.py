import importlib
import re
import subprocess
import sys
import types
from pathlib import Path

import pytest

from tests.released.interface import PACKAGES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE))


def case(page):
    """Each search compiles for many seconds, so only the front page's is run every time."""
    searches = page.name != "README.md" and re.search(r"synthesize|tune\(|grow\(", code(page))
    return pytest.param(page, marks=[pytest.mark.slow] if searches else [])


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("page", list(map(case, filter(code, PAGES))), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    # A process of its own shows that the page needs no setting that it does not make.
    done = subprocess.run([sys.executable, "-c", code(page)], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https:)([^)#\s]*)(?:#([^)]+))?\)", text(page).replace(code(page), "")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_the_api_page_lists_exactly_the_public_names():
    public = set()
    for package in PACKAGES:
        module = importlib.import_module(f"qjax{package}")
        public |= {name for name in module.__all__ if not isinstance(getattr(module, name), types.ModuleType)}
    first_cells = re.findall(r"^\| (`.*?) \|", text(ROOT / "docs" / "api.md"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == public
