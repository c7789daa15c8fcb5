"""Chromium, driven through Playwright. With MSTATE_BROWSER=required, their absence is a failure."""

import os
import shutil

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


def _without(what):
    reason = f"The calculator's browser tests need {what}."
    if os.environ.get("MSTATE_BROWSER") == "required":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _without("Playwright: pip install playwright")
    if not (found := next(filter(None, map(shutil.which, _BROWSERS)), None)):
        _without("Chromium on the PATH")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=found, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests, with the requests that it made and the errors that it had."""
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text))
    return page, requests, errors


@pytest.fixture
def visit(tab):
    """Open a file. The test fails if the page asks for anything else, or its script complains."""
    page, requests, errors = tab
    opened = []
    requests.clear()
    errors.clear()

    def open_file(path, width=1280):
        page.set_viewport_size({"width": width, "height": 800})
        opened.append(path.as_uri())
        page.goto(opened[-1])
        return page

    yield open_file
    assert (requests, errors) == (opened, [])
