"""`eigenmap.connect` against a real server, and against a mock for a busy one."""

import shutil
import time
from email.utils import formatdate

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from eigenmap import EigenmapError, InputError, connect, load
from tests.service.mock_server import MockServer
from tests.service.running import Server
from tests.service.tiny_models import COLUMNS, EVERY_OUTPUT, assert_answers, publish_tiny, some_rows

KEY = "sesame"


@pytest.fixture(scope="module")
def server(tmp_path_factory, example_folder):
    folder = tmp_path_factory.mktemp("models")
    shutil.copytree(example_folder, folder / "digits")
    publish_tiny(folder / "every output", outputs=EVERY_OUTPUT)
    publish_tiny(folder / "genes", settings={"scale": "counts"})
    for name in ("tagged", "split", "updated"):
        publish_tiny(folder / name)
    with Server(folder, api_key=KEY, max_rows=300) as running:
        yield running


def assert_same(found, wanted, **tolerance):
    assert list(found) == list(wanted)
    for name, values in wanted.items():
        assert (found[name].dtype, found[name].shape) == (values.dtype, values.shape)
        if tolerance and values.dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, **tolerance)
        else:
            np.testing.assert_array_equal(found[name], values)


@pytest.mark.parametrize("count", [0, 1, 300])
def test_outputs_equal_the_local_models_in_value_type_and_order(server, digits, count):
    local, rows = load(server.models / "digits"), digits[0][:count]
    with connect(server.url, "digits", KEY) as remote:
        assert_same(remote.embed(rows), local.embed(rows))
        assert_same(remote.embed(rows, "diffusion", 3), local.embed(rows, "diffusion", 3))


@pytest.mark.parametrize(
    "convert",
    [
        sp.csr_array,
        np.ndarray.tolist,
        lambda rows: pd.DataFrame(rows, columns=COLUMNS).iloc[:, ::-1],
    ],
)
def test_rows_may_have_any_form_and_outputs_any_type(server, convert):
    with connect(server.url, "every output", KEY) as remote:
        assert_answers(remote.embed(convert(some_rows(40))), some_rows(40), EVERY_OUTPUT)


def test_genes_that_a_frame_lacks_are_zeros_as_for_a_local_model(server):
    frame = pd.DataFrame({"light": [3], "heat": [1]})
    with connect(server.url, "genes", KEY) as remote, pytest.warns(UserWarning, match="genes"):
        assert_answers(remote.embed(frame), [[1, 0, 3]])


def test_ids_texts_and_labels_reach_the_monitor(server):
    texts = pd.Series(["carte gelée\n😀", None, "=1+1"], index=[7, 8, 9])
    with connect(server.url, "tagged", KEY) as remote:
        remote.embed(some_rows(5), observe=False)
        remote.embed(some_rows(3), ids=range(3), texts=texts, labels=np.array([0.5, 1, 2]))
        assert remote.report() == server.drift("tagged")
        with pytest.raises(InputError, match="there are 3 texts for 2 rows"):
            remote.embed(some_rows(2), texts=texts)
    with server.events("tagged") as events:
        points = events.points(3)
    assert (points["ids"], points["labels"]) == ([0, 1, 2], [0.5, 1, 2])
    assert points["texts"] == ["carte gelée\n😀", None, "=1+1"]


def test_a_table_over_the_servers_limit_is_split_and_errors_keep_their_row(server):
    rows = some_rows(1000)
    with connect(server.url, "split", KEY) as remote:
        assert_answers(remote.embed(rows, ids=[f"r{i}" for i in range(1000)]), rows)
        rows[876, 1] = np.nan
        with pytest.raises(InputError, match="row 876, column 'damp' is missing") as error:
            remote.embed(rows, observe=False)
    assert (error.value.row, error.value.column) == (876, "damp")
    with server.events("split") as events:
        assert events.points(1000)["ids"] == [f"r{i}" for i in range(1000)]


def test_calls_follow_new_versions_but_one_table_stays_on_one(server, monkeypatch):
    rows, remote = some_rows(600), connect(server.url, "updated", KEY)
    request = remote._session.request

    def publish_after_the_first_part(*arguments):
        response = request(*arguments)
        monkeypatch.undo()
        publish_tiny(server.models / "updated", shift=50)
        server.http.get("/v1/models/updated?version=2").raise_for_status()
        return response

    monkeypatch.setattr(remote._session, "request", publish_after_the_first_part)
    assert_answers(remote.embed(rows), rows)
    assert_answers(remote.embed(rows), rows, shift=50)
    assert_answers(connect(server.url, "updated", KEY, version=1).embed(rows), rows)


@pytest.mark.parametrize(
    "header", [lambda: "2", lambda: formatdate(time.time() + 3, usegmt=True)], ids=["s", "date"]
)
def test_retry_after_is_honoured(server, header, monkeypatch):
    description, waits = server.http.get("/v1/models/split").content, []
    monkeypatch.setattr(time, "sleep", waits.append)
    with MockServer([(429, {"Retry-After": header()}), 503, (200, {}, description)]) as mock:
        assert connect(f"{mock.url}/prefix/", "split").manifest.columns == COLUMNS
    assert [request.path for request in mock.requests] == ["/prefix/v1/models/split"] * 3
    assert 1 < waits[0] <= 3
    assert waits[1] == 1


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        ((429, {"Retry-After": "3600"}), "is busy"),
        ((200, {}, b"<html>"), "does not answer as eigenmap does"),
        ((502, {}, b"<html>"), "HTTP 502"),
    ],
)
def test_a_server_that_cannot_be_used_gets_one_sentence(response, cause):
    with MockServer([response]) as mock, pytest.raises(EigenmapError, match=cause):
        connect(mock.url, "any")


def test_the_key_and_the_model_are_checked_on_connecting(server, monkeypatch):
    with pytest.raises(EigenmapError, match="needs its API key"):
        connect(server.url, "split", "wrong")
    monkeypatch.setenv("EIGENMAP_API_KEY", KEY)
    with pytest.raises(EigenmapError, match="there is no model 'absent'"):
        connect(server.url, "absent")
