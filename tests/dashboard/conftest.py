import itertools
import shutil

import pytest
from playwright.sync_api import sync_playwright

from eigenmap_training import NUMAP
from tests.dashboard.topics import known_topics, messages, topic_name
from tests.dashboard.viewer import Viewer
from tests.programs import require_program
from tests.service.running import Server, eventually
from tests.service.tiny_models import publish_tiny

_NUMBERS = itertools.count()


# Playwright runs an event loop, which has to stop before tests that start their own.
@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """`visit(url, model)` opens the page. The test fails if the browser reports any errors."""
    viewers = []

    def open_page(url, model=None, **options):
        defaults = {"viewport": {"width": 1100, "height": 740}, "reduced_motion": "reduce"}
        viewers.append(Viewer(browser.new_page(**defaults | options), url, model))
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
    """`new_model(**options)` serves a tiny model under a new name, and returns the name."""

    def publish(make=publish_tiny, **options):
        name = f"own{next(_NUMBERS)}"
        make(server.models / name, **options)
        eventually(lambda: server.http.get(f"/v1/models/{name}").is_success)
        return name

    return publish


@pytest.fixture(scope="session")
def topics_folder(tmp_path_factory):
    """A model of the known topics, fitted with labels, ids and texts."""
    topics = known_topics(1000)
    rows, texts = messages(topics, seed=1)
    labels, ids = [topic_name(topic) for topic in topics], [f"t-{i}" for i in range(len(rows))]
    folder = tmp_path_factory.mktemp("fitted") / "topics"
    NUMAP(series=False).fit(rows, labels, ids=ids, texts=texts).save(folder)
    return folder


@pytest.fixture
def topics_model(new_model, topics_folder, tmp_path):
    """The name of a served copy of that model, with an empty window."""
    return new_model(shutil.copytree(topics_folder, tmp_path / "copy").rename)
