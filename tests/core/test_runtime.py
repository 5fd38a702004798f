"""The CUDA provider's handling, with a stand-in that computes on the CPU."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import onnxruntime
import pytest
from numpy.testing import assert_allclose
from onnxruntime.capi.onnxruntime_pybind11_state import Fail

import eigenmap
from eigenmap import errors
from eigenmap.cli.ray_embed import worker_device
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


@pytest.mark.parametrize(
    ("asked", "provider", "n_gpus", "device"),
    [
        ("auto", CUDA_PROVIDER, 4, "cuda"),
        ("auto", CUDA_PROVIDER, 0, "cpu"),
        ("auto", CPU_PROVIDER, 4, "cpu"),
        ("cpu", CPU_PROVIDER, 4, "cpu"),
        ("cuda", CUDA_PROVIDER, 4, "cuda"),
    ],
)
def test_a_ray_worker_uses_a_gpu_only_if_it_reserves_one(asked, provider, n_gpus, device):
    assert worker_device(asked, provider, {"CPU": 8, "GPU": n_gpus}) == device


def test_ray_without_a_free_gpu_refuses_cuda():
    with pytest.raises(eigenmap.EigenmapError, match="Ray has no free GPU"):
        worker_device("cuda", CUDA_PROVIDER, {"CPU": 8})
