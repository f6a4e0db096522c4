"""The built manual, opened from disk."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import expect

from tests.paths import ROOT

CUT_OFF = """() => [...document.querySelectorAll("article table")]
  .filter((table) => table.getBoundingClientRect().right > innerWidth
    || [table, table.parentElement.parentElement].some((it) => it.scrollWidth > it.clientWidth + 1))
  .map((table) => table.rows[0].innerText)"""
LINKS = "() => [...document.links].map((link) => link.href)"


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    pytest.importorskip("zensical", reason="needs the extra `dev`, which .ci/run installs")
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "docs", folder / "docs")
    shutil.copy(ROOT / "mkdocs.yml", folder)
    build = [sys.executable, "-m", "zensical", "build", "--strict"]
    subprocess.run(build, cwd=folder, check=True, timeout=120)
    return folder / "build/manual"


def test_the_menu_has_every_page():
    listed = re.findall(r"- (\S+\.md)", (ROOT / "mkdocs.yml").read_text())
    assert sorted(ROOT / "docs" / name for name in listed) == sorted(ROOT.glob("docs/**/*.md"))


def test_every_link_leads_to_a_file_and_no_table_is_cut_off(manual, page):
    pages = [file for file in sorted(manual.rglob("*.html")) if file.name != "404.html"]
    assert len(pages) > 30
    for file in pages:
        page.goto(file.as_uri())
        assert page.evaluate(CUT_OFF) == [], file.name
        paths = {urlsplit(to).path for to in page.evaluate(LINKS) if to.startswith("file:")}
        assert [path for path in paths if not Path(unquote(path)).is_file()] == [], file.name


@pytest.mark.parametrize("text", ["--simulate", "failover: rescale", "topohub:topozoo"])
def test_search_takes_options_and_settings_as_they_are_typed(manual, page, text):
    page.goto((manual / "index.html").as_uri())
    page.get_by_role("button", name="Search").click()
    page.get_by_role("combobox").press_sequentially(text)
    word = text.strip("-").partition(":")[0]
    expect(page.get_by_role("option").first).to_contain_text(word, ignore_case=True)
