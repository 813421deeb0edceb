import shutil
from contextlib import ExitStack

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    binary = next(filter(None, map(shutil.which, BROWSERS)), None)
    if binary is None:
        pytest.skip("no Chromium or Chrome on the PATH")
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=binary) as it,
    ):
        yield it


@pytest.fixture
def visit(browser):
    """Open a file offline. The test fails if the page asks for anything else, or has an error."""
    complaints = []

    def visit(path, **options):
        page = stack.enter_context(browser.new_context(offline=True, **options)).new_page()
        own = (path.as_uri(), "data:")
        page.on("request", lambda sent: sent.url.startswith(own) or complaints.append(sent.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(path.as_uri())
        return page

    with ExitStack() as stack:
        yield visit
    assert not complaints
