"""The CUDA provider's handling, with a stand-in that computes on the CPU."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import MagicMock

import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from onnxruntime.capi.onnxruntime_pybind11_state import Fail

import eigenmap
from eigenmap import errors
from eigenmap.cli import main, ray_embed
from eigenmap.runtime import CPU_PROVIDER, CUDA_PROVIDER


@pytest.fixture
def gpu(monkeypatch):
    """Records the options of each CUDA session. Setting `starts` or `error` makes it fail."""
    gpu = SimpleNamespace(sessions=[], starts=True, error=None, on_run=lambda: None)

    class Session(onnxruntime.InferenceSession):
        def __init__(self, graph, options, providers):
            super().__init__(graph, options, providers=[CPU_PROVIDER])
            self.on_gpu = gpu.starts and providers[0] != CPU_PROVIDER
            if self.on_gpu:
                gpu.sessions.append(providers[0][1])

        def get_providers(self):
            return [CUDA_PROVIDER] * self.on_gpu + [CPU_PROVIDER]

        def run(self, *arguments):
            if self.on_gpu and gpu.error:
                raise Fail(gpu.error)
            gpu.on_run()
            return super().run(*arguments)

    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA_PROVIDER])
    return gpu


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"starts": False}, "it could not start"),
        ({"error": "no kernel image is available\nat line 3"}, r"\(no kernel image is available\)"),
    ],
)
def test_a_gpu_that_does_not_work_is_refused_or_reported(example_folder, gpu, caplog, fault, cause):
    vars(gpu).update(fault)
    with pytest.raises(eigenmap.EigenmapError, match=cause):
        eigenmap.load(example_folder, device="cuda")
    assert eigenmap.load(example_folder).provider == CPU_PROVIDER
    assert "runs on the CPU" in caplog.text


def test_one_cuda_session_serves_every_set_of_outputs(example_folder, digits, gpu):
    model, rows = eigenmap.load(example_folder, device="cuda"), digits[0][:3]
    expected = eigenmap.load(example_folder, device="cpu").embed(rows)
    for size in range(1, len(model.outputs) + 1):
        for names in itertools.combinations(model.outputs, size):
            found = model.embed(rows, names)
            assert set(found) == set(names)
            assert_allclose(found[names[0]], expected[names[0]], atol=1e-5)
    assert gpu.sessions == [{"use_tf32": "0"}]


def test_threads_take_turns_on_the_gpu(example_folder, digits, gpu):
    model, both_running = eigenmap.load(example_folder, device="cuda"), threading.Barrier(2)
    gpu.on_run = lambda: both_running.wait(timeout=0.3)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(model.embed, digits[0][:3]) for _ in range(2)]
    assert all(isinstance(run.exception(), threading.BrokenBarrierError) for run in runs)


def test_a_full_gpu_gives_one_sentence(example_folder, digits, gpu):
    model = eigenmap.load(example_folder, device="cuda")
    gpu.error = "Failed to allocate memory for requested buffer of size 327680000"
    with pytest.raises(eigenmap.EigenmapError, match="the GPU ran out of memory"):
        model.embed(digits[0][:3])


@pytest.mark.parametrize(
    ("installed", "extras", "hint"),
    [
        ("onnxruntime-gpu", "cpu,serve", "gpu,serve"),
        ("onnxruntime-gpu", "all", "gpu,train,serve"),
        ("onnxruntime-gpu", "files", "files"),
        ("onnxruntime", "cpu,serve", "cpu,serve"),
    ],
)
def test_the_hint_for_a_missing_extra_keeps_the_gpu_wheel(monkeypatch, installed, extras, hint):
    monkeypatch.setattr(errors, "installed_version", {installed: "1.32.0"}.get)
    assert f'".[{hint}]"' in str(errors.MissingExtraError("Serving", extras))


@pytest.fixture
def embed_on_ray(example_folder, digits, gpu, monkeypatch, tmp_path):
    """Runs the command on a stand-in for Ray. Returns its status, and the workers' GPU settings."""
    pd.DataFrame(digits[0][:5]).add_prefix("x").to_parquet(data := tmp_path / "rows.parquet")
    ray, workers = MagicMock(), []

    def from_items(shards, **_):
        def map_(worker, fn_constructor_args, num_gpus, **_):
            (config,) = fn_constructor_args
            workers.append((config.device, num_gpus))
            return SimpleNamespace(iter_rows=lambda: map(worker(config), shards))

        return SimpleNamespace(map=map_)

    def run(device, n_gpus):
        ray.available_resources.return_value = {"CPU": 8, "GPU": n_gpus}
        flags = ["--out", str(tmp_path / "out"), "--ray", "--device", device]
        return main(["embed", str(example_folder), str(data), *flags]), workers

    ray.data.from_items = from_items
    monkeypatch.setattr(ray_embed, "connected", lambda address: nullcontext(ray))
    return run


@pytest.mark.parametrize(
    ("asked", "cuda_starts", "n_gpus", "worker"),
    [
        ("auto", True, 4, ("cuda", 1)),
        ("auto", True, 0, ("cpu", 0)),
        ("auto", False, 4, ("cpu", 0)),
        ("cpu", True, 4, ("cpu", 0)),
        ("cuda", True, 4, ("cuda", 1)),
    ],
)
def test_a_ray_worker_uses_a_gpu_only_if_it_reserves_one(
    embed_on_ray, gpu, asked, cuda_starts, n_gpus, worker
):
    gpu.starts = cuda_starts
    assert embed_on_ray(asked, n_gpus) == (0, [worker])


def test_ray_without_a_free_gpu_refuses_cuda(embed_on_ray, capsys):
    assert embed_on_ray("cuda", 0) == (2, [])
    assert "Ray has no free GPU" in capsys.readouterr().err
