import re

import pytest
from runs import ROOT

from massmap.cli import main
from massmap.cli.manual import page

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (name, anchor)


def test_every_flag_is_documented():
    page = (ROOT / "docs/options.md").read_text()
    options = [p for command in main.commands.values() for p in command.params]
    flags = [p.opts for p in options if p.opts[0].startswith("-")]
    assert [names for names in flags if not any(name in page for name in names)] == []


def test_the_page_of_options_is_what_the_request_declares():
    assert (ROOT / "docs/options.md").read_text() == page(), "Run `make docs`."
