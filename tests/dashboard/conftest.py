import itertools

import pytest
from playwright.sync_api import sync_playwright

from tests.dashboard.viewer import Viewer
from tests.programs import require_program
from tests.service.running import Server, eventually
from tests.service.tiny_models import publish_tiny

_NUMBERS = itertools.count()


# Playwright keeps an event loop running, which later tests in this process must not meet.
@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """`visit(url, model)` opens the page. The test fails if it is left with any errors."""
    viewers = []

    def open_page(url, model=None, **options):
        usual = {"viewport": {"width": 1100, "height": 700}, "reduced_motion": "reduce"}
        viewers.append(Viewer(browser.new_page(**usual | options), url, model))
        return viewers[-1]

    yield open_page
    errors = [error for viewer in viewers for error in viewer.errors]
    for viewer in viewers:
        viewer.page.close()
    assert not errors


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    publish_tiny(folder / "rooms")
    with Server(folder, window=200) as running:
        yield running


@pytest.fixture
def new_model(server):
    """`new_model(**options)` serves a tiny model that is this test's alone, and gives its name."""

    def publish(make=publish_tiny, **options):
        name = f"own{next(_NUMBERS)}"
        make(server.models / name, **options)
        eventually(lambda: server.http.get(f"/v1/models/{name}").is_success)
        return name

    return publish
