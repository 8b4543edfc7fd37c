"""Headless Chromium, for the tests of both pages."""

import shutil

import pytest

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}


@pytest.fixture
def visit():
    """Opens an address. An error in a page's scripts fails the test."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])

        def visit(url, device=LAPTOP, offline=False):
            page = browser.new_context(offline=offline, **device).new_page()
            page.set_default_timeout(90_000)
            page.on("pageerror", errors.append)
            page.requested = []
            page.on("request", lambda request: page.requested.append(request.url))
            page.goto(url)
            return page

        yield visit
        browser.close()
    assert not errors


def fits(page, device):
    return page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]


def spot_of(page, colour):
    """The middle of the arena's pixels of exactly this colour, as shares of its canvas."""
    return page.evaluate(
        """(colour) => {
            const canvas = document.querySelector("#arena canvas"), {width, height} = canvas;
            const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
            let [x, y, count] = [0, 0, 0];
            for (let i = 0; i < width * height; i++)
                if (colour.every((part, k) => data[4 * i + k] === part))
                    [x, y, count] = [x + i % width, y + Math.floor(i / width), count + 1];
            return count ? [x / count / width, y / count / height] : null;
        }""",
        [*bytes.fromhex(colour[1:]), 255],
    )
