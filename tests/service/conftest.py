import itertools
import shutil
from contextlib import ExitStack

import pytest

from tests.service.running import Server
from tests.service.tiny_models import EVERY_OUTPUT, publish_tiny

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def tiny_folder(tmp_path_factory):
    """`rooms` (two versions), `filling` (takes null), `staged` (every output), `bare` (no map)."""
    folder = tmp_path_factory.mktemp("models")
    publish_tiny(folder / "rooms", shift=100)
    publish_tiny(folder / "rooms")
    publish_tiny(folder / "filling", fills_missing=True)
    publish_tiny(folder / "staged", outputs=EVERY_OUTPUT)
    publish_tiny(folder / "bare", outputs=["spectral", "fiedler", "novelty", "novel"])
    return folder


@pytest.fixture(scope="session")
def server(tiny_folder):
    """A shared server with the default settings. Tests must leave it unchanged."""
    with Server(tiny_folder) as running:
        yield running


@pytest.fixture
def own(server):
    """The folder of a new model with one version on `server`, private to this test."""
    folder = server.models / f"own{next(_NUMBERS)}"
    publish_tiny(folder)
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def serve():
    """`serve(models, **settings)` starts a server that lasts as long as the test."""
    with ExitStack() as servers:
        yield lambda models, **settings: servers.enter_context(Server(models, **settings))
