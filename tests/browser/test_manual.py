"""The manual builds strictly, and works as a site that asks no other host for anything."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.browser.bench import chromium
from tests.support.rig import ROOT, free_port

pytest.importorskip("material", reason="the docs extra is not installed")


def test_the_site_builds_shows_its_pictures_and_can_be_searched(rig):
    site, port = rig.folder / "site", free_port()
    build = ["build", "--strict", "-f", ROOT / "docs/site/mkdocs.yml", "-d", site]
    subprocess.run([sys.executable, "-m", "mkdocs", *build], check=True)
    serve = sys.executable, "-u", "-m", "http.server", "--bind", "127.0.0.1", "-d", site
    server = rig.start(port, command=serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert str(port).encode() in server.stdout.readline()
    with chromium() as browser:
        page = browser.new_page()
        for path in sorted(site.rglob("*.html")):
            page.goto(f"http://127.0.0.1:{port}/{path.relative_to(site).as_posix()}")
            assert page.evaluate("[...document.images].every((image) => image.naturalWidth)"), path
        page.goto(f"http://127.0.0.1:{port}/python.html")
        expect(page.locator("article")).to_contain_text("Computers in Biology and Medicine")
        page.get_by_role("textbox", name="Search").press_sequentially("OnlineDecoder")
        expect(page.locator(".md-search-result__list")).to_contain_text("OnlineDecoder(")
