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
@pytest.fixture(scope="package")
def context():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield browser.new_context(reduced_motion="reduce", has_touch=True)


@pytest.fixture
def visit(context):
    """`visit(url, model)` opens the page. The test fails if the browser reports any errors."""
    viewers = []

    def open_page(url, model=None, size=(1100, 740)):
        # Opening a tab takes longer than most tests, so tabs are reused.
        tabs = context.pages[len(viewers) :]
        viewers.append(Viewer(tabs[0] if tabs else context.new_page(), url, model, size))
        return viewers[-1]

    yield open_page
    for viewer in viewers:
        viewer.leave()
    context.clear_cookies()
    assert not [error for viewer in viewers for error in viewer.errors]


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
