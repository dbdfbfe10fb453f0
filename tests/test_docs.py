import re

from tests.conftest import ROOT
from tools import build_docs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_configuration_page_is_current():
    assert build_docs.PAGE.read_text() == build_docs.page(), "run `make docs`"


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in {
                    re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
                }, anchor
        assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()
