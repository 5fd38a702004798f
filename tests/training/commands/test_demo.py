import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx
import psutil
from tritonclient.grpc import InferenceServerClient

from tests.programs import require_program
from tests.service.running import PATIENCE, eventually, free_port


@contextmanager
def demo(folder, *flags, **variables):
    """Run the demo in its own process group, as a terminal does, with `folder` as TMPDIR."""
    process = subprocess.Popen(
        [sys.executable, "-m", "eigenmap", "demo", *flags],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def leftover_files(folder):
    """The files in `folder`, apart from torch's cache."""
    return [path.name for path in folder.iterdir() if not path.name.startswith("torchinductor")]


def test_it_finds_the_4s_and_exits_when_its_port_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with demo(tmp_path, "--exit", f"--port={port}", EIGENMAP_API_KEY="other") as process:
            output, errors = process.communicate(timeout=3 * PATIENCE)
    assert (process.returncode, errors) == (0, "")
    assert f"Port {port} is taken" in output
    answers = re.findall(r"^ +(\d) +\S+ +\S+ +[\d.]+( +novel)?$", output, re.MULTILINE)
    assert len(answers) == 6
    assert re.findall(r"(\w+) +drift score", output) == ["steady", "drifted", "steady"]
    fours, size = map(int, re.search(r"(\d+) of (\d+) rows are 4s", output).groups())
    assert fours > 0.8 * size
    assert f"{size} new rows" in output
    assert "curl" not in output
    assert not leftover_files(tmp_path)


def test_it_opens_the_page_and_serves_until_ctrl_c(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opened"\n')
    browser.chmod(0o755)
    grpc_port = free_port()
    flags = ["--port=0", f"--grpc-port={grpc_port}", "--seed=1"]
    with demo(scratch, *flags, BROWSER=str(browser)) as process:
        request = next(line for line in process.stdout if "curl" in line)
        request = request.replace("curl", require_program("curl"), 1)
        answer = subprocess.run(request, shell=True, check=True, capture_output=True, env={})
        assert len(json.loads(answer.stdout)["map"][0]) == 2
        with InferenceServerClient(f"127.0.0.1:{grpc_port}") as grpc_client:
            assert grpc_client.is_model_ready("digits")

        opened = tmp_path / "opened"
        url = eventually(lambda: opened.exists() and opened.read_text().strip())
        with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client:
            assert "<canvas" in client.get("/").text
            eventually(lambda: client.get("/v1/models/digits/drift").json()["rows"] > 20)

        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=PATIENCE)[1] == ""
        assert process.returncode == 0
        assert not psutil.wait_procs(children, PATIENCE)[1]
    assert not leftover_files(scratch)
