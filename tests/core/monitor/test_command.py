import gzip
import io
import json
import os
import signal
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from eigenmap import InputError
from eigenmap.cli import follow as following
from eigenmap.cli import main
from eigenmap.tables import ReadOptions
from tests.core.monitor.synthetic import SENSORS, WORDS, sensor_rows, window_with


@pytest.fixture
def readings(rng):
    return pd.DataFrame(sensor_rows(rng, 300), columns=SENSORS)


def run(model, frame, path, *flags):
    frame.to_csv(path / "rows.csv", index=False)
    return main(["monitor", str(model.folder), str(path / "rows.csv"), *flags])


def test_a_quiet_table_exits_with_0(sensor_model, readings, tmp_path, capsys):
    assert run(sensor_model, readings, tmp_path, "--window", "200") == 0
    assert capsys.readouterr().out.startswith("No drift in the last 200 rows.\n")


def test_an_alarm_exits_with_1_although_it_has_cleared(sensor_model, readings, tmp_path, capsys):
    readings.loc[100:150, "speed"] += 20
    assert run(sensor_model, readings, tmp_path) == 1
    raised, cleared, _, last, _ = capsys.readouterr().out.splitlines()
    assert raised.startswith("Alarm at row 101: Unusual readings since row 101: speed is ")
    assert cleared.startswith("Cleared at row 1")
    assert last.startswith("No drift now")


def test_skipped_rows_keep_the_others_numbers(sensor_model, readings, tmp_path, capsys):
    readings.loc[10:19, "heat"] = np.nan
    readings.loc[200:, "speed"] += 20
    assert run(sensor_model, readings, tmp_path) == 2
    assert "line 12" in capsys.readouterr().err
    assert run(sensor_model, readings, tmp_path, "--missing", "skip", "--json") == 1
    out, err = capsys.readouterr()
    change, last = map(json.loads, out.splitlines())
    assert (change["alarms"][0]["start_row"], last["rows"]) == (201, 290)
    assert "10 of 300 rows" in err


def test_a_group_is_printed_with_its_ids_and_harmless_examples(topic_model, rng, tmp_path, capsys):
    rows, texts, topics = window_with(rng, [12] * 30)
    frame = pd.DataFrame(rows, columns=topic_model.columns)
    frame["key"], frame["body"] = [f"t-{i}" for i in range(1000)], [f"\x1b[2J\n{t}" for t in texts]
    assert run(topic_model, frame, tmp_path, "--id", "key", "--text", "body") == 1
    out = capsys.readouterr().out
    assert f"keywords: {WORDS[12]}" in out
    assert f"ids: t-{np.argmax(topics == 12)}, " in out
    assert out.count("example: [2J please help") == 3
    assert "\x1b" not in out


def test_an_alarm_is_printed_while_standard_input_is_still_open(sensor_model, readings):
    readings.loc[290:, "speed"] += 20
    command = [sys.executable, "-m", "eigenmap", "monitor", str(sensor_model.folder), "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def restore_interrupt():  # A shell ignores it in the programs that it starts in the background.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.alarm(60)

    with subprocess.Popen(command, **pipes, preexec_fn=restore_interrupt) as process:
        process.stdin.write(readings.to_csv(index=False))
        process.stdin.flush()
        assert process.stdout.readline().startswith("Alarm at row 291")
        process.send_signal(signal.SIGINT)
        assert "Scores, where 1 is the limit" in process.stdout.read()
    assert process.returncode == 130


def followed(monkeypatch, model, content, size, **options):
    """The tables read from a pipe that delivers `content` in pieces of `size` bytes."""
    source = io.BytesIO(content)
    monkeypatch.setattr(following, "_is_pipe", lambda: True)
    monkeypatch.setattr(following, "os", Mock(wraps=os, read=lambda *_: source.read(size)))
    monkeypatch.setattr(sys, "stdin", Mock())
    return list(following.follow(model.manifest, ReadOptions(**options)))


FORMS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "no last newline": lambda frame: frame.to_csv(index=False).encode()[:-1],
    "excel": lambda frame: frame.to_csv(
        index=False, sep=";", decimal=",", lineterminator="\r\n"
    ).encode("utf-8-sig"),
    "comments": lambda frame: b"# one\n# two\n# three\n" + frame.to_csv(index=False).encode(),
    "json lines": lambda frame: frame.to_json(orient="records", lines=True).encode(),
    "json": lambda frame: frame.to_json(orient="records", indent=1).encode(),
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "utf-16": lambda frame: frame.to_csv(index=False).encode("utf-16"),
    "parquet": lambda frame: frame.to_parquet(),
}


@pytest.mark.parametrize("size", [23, 400, 10**6])
@pytest.mark.parametrize("form", FORMS)
def test_a_pipe_gives_every_row_once(monkeypatch, sensor_model, readings, form, size):
    frame = readings[:12].assign(
        note=[f'a "{i}",\nand; more' if i % 3 else "ok" for i in range(12)]
    )
    tables = followed(monkeypatch, sensor_model, FORMS[form](frame), size, text="note")
    np.testing.assert_allclose(np.vstack([table.rows for table in tables]), frame[SENSORS], 1e-6)
    assert [text for table in tables for text in table.texts] == frame["note"].tolist()


def test_a_pipe_without_a_header_gives_every_row_once(monkeypatch, topic_model, rng):
    rows = window_with(rng, [])[0][:8]
    content = pd.DataFrame(rows).to_csv(index=False, header=False).encode()
    tables = followed(monkeypatch, topic_model, content, 700)
    assert len(tables) > 4
    np.testing.assert_allclose(np.vstack([table.rows for table in tables]), rows, 1e-6)


def test_an_error_in_a_pipe_names_its_line(monkeypatch, sensor_model, readings):
    content = readings[:30].to_csv(index=False).encode() + b"1,2,3,x,5,6\n"
    with pytest.raises(InputError, match="line 32 of standard input"):
        followed(monkeypatch, sensor_model, content, 200)
