import socket
import time

import numpy as np
import pytest

from eigenmap.cli import main
from tests.service.running import Server
from tests.service.tiny_models import expected, publish_tiny, some_rows

KEY = "sesame"
MODELS = ["order", "shuffle", "loop", "refusals"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name in MODELS:
        publish_tiny(folder / name)
    with Server(folder, api_key=KEY) as running:
        yield running


@pytest.fixture
def replay(server, monkeypatch, capsys):
    """Gives the exit status and stderr."""
    monkeypatch.setenv("EIGENMAP_API_KEY", KEY)

    def run(path, model, *flags):
        status = main(["replay", str(path), "--model", model, "--url", server.url, *flags])
        return status, capsys.readouterr().err

    return run


@pytest.fixture
def saved(tmp_path):
    np.save(tmp_path / "rows.npy", some_rows(50))
    return tmp_path / "rows.npy"


def test_rows_arrive_in_order_with_ids_and_labels_at_the_given_rate(server, replay, tmp_path):
    rows = some_rows(60) * 2
    lines = [
        f"r{i},{light},{heat},{damp},k{i % 3},note {i}"
        for i, (heat, damp, light) in enumerate(rows)
    ]
    (path := tmp_path / "rooms.csv").write_text(
        "\n".join(["name,light,heat,damp,kind,note", *lines])
    )
    status, stderr = replay(
        path, "order", "--rate", "100", "--id", "name", "--label", "kind", "--text", "note"
    )
    assert status == 0
    assert stderr.startswith("Sent 60 rows")
    assert stderr.endswith(f"; {expected(rows)['novel'].sum()} novel.\n")
    with server.events("order") as events:
        points = events.points(60)
    assert points["ids"] == [f"r{i}" for i in range(60)]
    assert points["labels"] == [f"k{i % 3}" for i in range(60)]
    assert points["texts"] == [f"note {i}" for i in range(60)]
    np.testing.assert_allclose(points["map"], expected(rows)["map"], atol=1e-4)
    assert len(set(points["time"])) == 6
    assert float(stderr.split()[4]) >= 0.6


def test_shuffled_rows_keep_their_numbers(server, replay, saved):
    assert replay(saved, "shuffle", "--shuffle", "--rate", "1e4")[0] == 0
    with server.events("shuffle") as events:
        points = events.points(50)
    assert points["ids"] != sorted(points["ids"]) == list(range(1, 51))
    rows = np.load(saved)[np.subtract(points["ids"], 1)]
    np.testing.assert_allclose(points["map"], expected(rows)["map"], atol=1e-4)


def test_a_loop_goes_on_until_ctrl_c(server, replay, saved, monkeypatch):
    passes = iter(range(2))

    def sleep(seconds):
        if next(passes, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(time, "sleep", sleep)
        status, stderr = replay(saved, "loop", "--loop", "--rate", "500")
    assert (status, stderr[:13]) == (130, "Sent 150 rows")
    assert server.drift("loop")["rows"] == 150


@pytest.mark.parametrize("cell", ["", "inf", "-200"])
def test_a_refused_row_is_named_by_its_line(replay, tmp_path, cell):
    (path := tmp_path / "gap.csv").write_text("heat,damp,light\n" + "1,2,3\n" * 150 + f"1,{cell},3")
    status, stderr = replay(path, "refusals", "--rate", "1000", "--na=-200")
    assert status == 2
    assert "Sent 100 rows" in stderr
    assert "line 152" in stderr
    assert "'damp'" in stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "absent"], "absent"),
        (["--rate", "0"], "--rate must be a positive"),
        (["--rate", "nan"], "--rate must be a positive"),
        (["--url", "no-scheme"], "URL must look like"),
        (["--url", "http://"], "URL must look like"),
    ],
)
def test_a_mistake_gets_one_line(replay, saved, flags, cause):
    status, stderr = replay(saved, "refusals", *flags)
    assert (status, stderr.count("\n")) == (2, 1)
    assert cause in stderr


def test_a_missing_key_and_a_missing_server_are_named(replay, saved, monkeypatch):
    monkeypatch.delenv("EIGENMAP_API_KEY")
    assert "EIGENMAP_API_KEY" in replay(saved, "refusals")[1]
    with socket.socket() as unlistened:
        unlistened.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unlistened.getsockname()[1]}"
        assert f"cannot reach {url}: connection refused" in replay(saved, "any", "--url", url)[1]
