"""The handling of GPUs, with stand-ins for torch's CUDA functions."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import eigenmap
from eigenmap_training import FitNote, GrEASE
from eigenmap_training.estimators import base
from eigenmap_training.nn.mlp import MLP
from eigenmap_training.runtime import devices, threads
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.spectral import solvers
from tests.graphs import strip

GPU = torch.device("cuda", 0)


@pytest.fixture
def old_gpu(monkeypatch):
    """torch lists it, and fails at the first kernel."""
    ones = torch.ones

    def fail_on_gpu(*shape, **options):
        if options.get("device") == GPU:
            raise torch.AcceleratorError("CUDA error: no kernel image is available\nSearch for ...")
        return ones(*shape, **options)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", fail_on_gpu)


def test_auto_passes_over_a_gpu_that_cannot_run_a_kernel(old_gpu):
    with pytest.warns(FitNote, match=r"image is available\), so the fit used the CPU"):
        assert GrEASE(2, max_iter=1).fit(strip(100)).device_ == "cpu"


def test_cuda_fails_on_such_a_gpu_and_so_does_auto_under_torchrun(old_gpu, monkeypatch):
    with pytest.raises(eigenmap.InputError, match="torch cannot run on cuda:0"):
        GrEASE(2, device="cuda").fit(strip(100))
    monkeypatch.setattr(devices, "world_size", lambda: 2)
    with pytest.raises(eigenmap.InputError, match="torch cannot run on cuda:0"):
        devices.resolve_device("auto", [])


@pytest.mark.parametrize("precision", ["ieee", "tf32"])
def test_auto_takes_a_working_gpu_and_notes_tf32(monkeypatch, precision):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(devices, "kernel_failure", lambda device: None)
    monkeypatch.setattr(torch.backends.cuda, "matmul", SimpleNamespace(fp32_precision=precision))
    notes = []
    assert devices.resolve_device("auto", notes) == GPU
    assert ["TF32" in note for note in notes] == [True] * (precision == "tf32")


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (torch.OutOfMemoryError("CUDA out of memory. Tried to allocate"), eigenmap.EigenmapError),
        (RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED"), eigenmap.EigenmapError),
        (RuntimeError("shapes cannot be multiplied"), RuntimeError),
    ],
)
def test_only_a_full_gpu_becomes_advice(monkeypatch, error, expected):
    def fit(*_):
        raise error

    monkeypatch.setattr("eigenmap_training.estimators.context.resolve_device", lambda *_: GPU)
    monkeypatch.setattr(base, "fit", fit)
    with pytest.raises(expected, match=r"^cuda:0 ran out of memory: .*batch_size|^shapes"):
        GrEASE(2).fit(strip(100))


@pytest.mark.parametrize("method", ["transform", "save"])
def test_a_full_gpu_becomes_advice_after_the_fit_too(monkeypatch, tmp_path, method):
    def fail(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate")

    grease = GrEASE(2, max_iter=1).fit(strip(100))
    monkeypatch.setattr(GrEASE, "_device", GPU)
    monkeypatch.setattr(base, "transform_rows", fail)
    monkeypatch.setattr("eigenmap_training.saving.files.export", fail)
    with pytest.raises(eigenmap.EigenmapError, match=r"^cuda:0 ran out of memory: free it"):
        getattr(grease, method)(tmp_path if method == "save" else strip(100))


@pytest.mark.parametrize(("free", "solver"), [(40e9, "graph"), (4e9, "minibatch")])
def test_the_solver_is_chosen_by_the_gpus_memory_too(monkeypatch, free, solver):
    monkeypatch.setattr(solvers, "available_bytes", lambda: 1e12)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (free, 48e9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 0)
    table = SimpleNamespace(usable=range(2_000_000), row_bytes=400)
    builder = SimpleNamespace(table=table, config=SimpleNamespace(n_neighbors=20))
    config, notes = solvers.SpectralConfig(10, "random_walk", "auto", 2048), []
    assert solvers._choose_solver(builder, False, config, GPU, notes) == solver
    assert ["free on cuda:0" in note for note in notes] == [True] * (solver == "minibatch")


@pytest.mark.parametrize("device", [devices.CPU, GPU])
def test_only_one_thread_allocates_blocks_on_a_gpu(monkeypatch, device):
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 4)
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    with threads.thread_pool(device):
        used = set(threads.parallel_map(lambda _: threading.get_ident(), range(8)))
    assert (used == {threading.get_ident()}) == (device == GPU)


def test_a_regression_step_moves_nothing_between_host_and_device(monkeypatch):
    """The meta device holds no values, so reading one raises. Copies to it are counted."""
    copies, from_numpy = [], torch.from_numpy
    monkeypatch.setattr(torch, "from_numpy", lambda array: copies.append(1) or from_numpy(array))

    def count_copies(n_steps):
        copies.clear()
        rng, rows = np.random.default_rng(0), torch.empty(600, 3, device="meta")
        MLP([3, 8, 3], rng, rows.device).regress(rows, rows, n_steps, "", rng, Progress(), 0.1)
        return len(copies)

    assert count_copies(2) == count_copies(6) > 0
