import asyncio
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from eigenmap_service.loader import ModelLoader
from eigenmap_service.repository import MAX_PINNED, ModelRepository
from tests.service.running import eventually
from tests.service.tiny_models import assert_answers, publish_tiny, some_rows

ROWS = some_rows(2)


def version_of(server, model):
    return server.embed(model.name, ROWS).json().get("version")


def truncate(folder):
    (folder / "model.onnx").write_bytes((folder / "model.onnx").read_bytes()[:100])


def alter(folder, **fields):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | fields))


def test_new_versions_go_live_under_load_and_each_reply_names_its_own(server, own):
    done = threading.Event()

    def keep_asking(rows):
        seen = []
        while not done.is_set():
            reply = server.embed(own.name, rows, observe=False).raise_for_status().json()
            assert_answers(reply, rows, shift=10 * (reply["version"] - 1))
            seen.append(reply["version"])
        return seen

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(keep_asking, some_rows(count)) for count in (1, 200)]
        try:
            for version in range(2, 6):
                publish_tiny(own, shift=10 * (version - 1))
                eventually(lambda wanted=version: version_of(server, own) == wanted)
        finally:
            done.set()
    for client in clients:
        assert client.result() == sorted(client.result())
    assert server.metric("eigenmap_model_version", model=own.name) == 5


def test_removing_a_version_rolls_back_and_its_number_can_be_used_again(server, own):
    second = publish_tiny(own, shift=10)
    eventually(lambda: version_of(server, own) == 2)
    shutil.rmtree(second)
    eventually(lambda: version_of(server, own) == 1)
    assert server.embed(own.name, ROWS, {"version": 2}).status_code == 404
    publish_tiny(own, shift=20)
    eventually(lambda: version_of(server, own) == 2)
    assert_answers(server.embed(own.name, ROWS).json(), ROWS, shift=20)
    shutil.rmtree(own)
    eventually(lambda: server.embed(own.name, ROWS).status_code == 404)


@pytest.mark.parametrize(
    ("spoil", "reason", "logged"),
    [
        (truncate, "damaged", "model.onnx does not match its checksum"),
        (lambda folder: alter(folder, eigenvalues=[0, 0]), "damaged", "manifest.json does not"),
        (lambda folder: (folder / "reference.npz").unlink(), "damaged", "reference.npz is missing"),
        (lambda folder: alter(folder, format_version=99), "newer_format", "upgrade eigenmap"),
    ],
)
def test_a_bad_version_is_reported_while_the_old_one_serves(
    server, own, tmp_path, spoil, reason, logged
):
    whole = publish_tiny(tmp_path, shift=10)
    spoil(draft := shutil.copytree(whole, own / ".draft"))
    draft.rename(own / "2")
    labels = {"model": own.name, "reason": reason}
    eventually(lambda: server.metric("eigenmap_rejected_versions", **labels) == 1)
    assert_answers(server.embed(own.name, ROWS).json(), ROWS)
    assert "failed to load" in server.embed(own.name, ROWS, {"version": 2}).json()["detail"]
    entries = [entry for entry in server.log_entries() if entry.get("model") == own.name]
    assert sum(logged in entry["message"] for entry in entries) == 1

    # Simulate the end of a slow copy.
    shutil.copytree(whole, own / "2", dirs_exist_ok=True)
    eventually(lambda: version_of(server, own) == 2)
    eventually(lambda: server.metric("eigenmap_rejected_versions", model=own.name) == 0)


def test_a_loaded_version_keeps_serving_when_its_files_are_damaged(server, own):
    assert version_of(server, own) == 1
    truncate(own / "1")
    eventually(lambda: server.metric("eigenmap_rejected_versions", model=own.name) == 1)
    assert_answers(server.embed(own.name, ROWS).json(), ROWS)


@pytest.mark.parametrize("refused", ["read_bytes", "exists"], ids=["a file", "the folder"])
def test_a_permission_error_is_reported_as_unreadable(tmp_path, monkeypatch, refused):
    folder, loader = publish_tiny(tmp_path), ModelLoader("cpu")
    with monkeypatch.context() as patch:  # file modes do not stop root
        patch.setattr(f"pathlib.Path.{refused}", Mock(side_effect=PermissionError(13, "Denied")))
        loaded = loader.load(folder)
    assert (loaded, loader.failure_reason(folder)) == (None, "unreadable")


@pytest.mark.parametrize(("named", "kept"), [(False, 0), (True, MAX_PINNED)])
def test_a_replaced_default_stays_loaded_only_if_it_was_pinned(tmp_path, named, kept):
    count = MAX_PINNED + 3

    async def publish_all():
        models = ModelRepository(tmp_path, "cpu")
        for version in range(1, count + 1):
            publish_tiny(tmp_path / "many")
            await models.refresh()
            await models.find("many", version if named else None)
        return sorted(served.version for served in models.loaded())

    assert asyncio.run(publish_all()) == list(range(count - kept, count + 1))


def test_loaded_versions_are_bounded(tmp_path):
    count = MAX_PINNED + 4
    for _ in range(count):
        publish_tiny(tmp_path / "many")

    async def pin_all():
        models = ModelRepository(tmp_path, "cpu")
        for version in range(1, count + 1):
            assert (await models.find("many", version)).version == version
        return sorted(served.version for served in models.loaded())

    assert asyncio.run(pin_all()) == list(range(count - MAX_PINNED, count + 1))
