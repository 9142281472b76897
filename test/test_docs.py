import re
from pathlib import Path

import pytest

import viinit_ros

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_status_code_has_a_row():
    source = "".join(path.read_text() for path in (ROOT / "viinit_ros").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding\(\s*|code\b[\w, ]*= ?)"(\w+)"', source)) - {"initialized"}
    first_cells = re.findall(r"^\|(.*?)\|", (ROOT / "docs/troubleshooting.md").read_text(), re.M)
    assert len(codes) > 40
    assert codes - set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set()


def test_every_public_name_is_listed():
    text = (ROOT / "docs/architecture.md").read_text()
    assert [name for name in viinit_ros.__all__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (name or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_walkthrough_starts_from_a_file_that_we_read(tmp_path):
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/walkthrough.md").read_text(), re.S)[1]
    (tmp_path / "rough.yaml").write_text(text)
    assert viinit_ros.load_calibration(tmp_path / "rough.yaml").rig.lacks_rotation
