"""The README's and the manual's snippets run, and their links lead somewhere."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import geobeta as gb

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The language, the text and any file name of each block that is meant to work."""
    found = re.findall(
        r"(?ms)^(?:<!-- ([^\n]*?) -->\n+)?```(\w*)\n(.*?)^```", page.read_text("utf-8")
    )
    return [
        (language, text, mark.removeprefix("file: ") if mark.startswith("file: ") else "")
        for mark, language, text in found
        if mark != "not run"
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_snippets_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "snippet"}
    for language, text, filename in blocks(page):
        if filename:
            Path(filename).write_text(text, "utf-8")
        if language == "python" and not filename:
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml" and text.startswith("title ="):
            assert not [w for w in gb.Study(**tomllib.loads(text)).check() if "unused" in w]
        elif language == "toml":
            assert tomllib.loads(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
