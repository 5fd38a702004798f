from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from numpy.testing import assert_array_equal

from eigenmap_training import NUMAP
from eigenmap_training.layout.numap import AnchoredLayout
from eigenmap_training.nn.soap import Soap
from eigenmap_training.runtime import threads
from tests.graphs import strip


@pytest.fixture(scope="module")
def expected():
    return NUMAP(max_iter=10).fit_transform(strip(2500))


def test_concurrent_fits_agree_and_restore_torchs_thread_count(expected, tmp_path):
    def fit(_):
        numap = NUMAP(max_iter=10).fit(strip(2500))
        return numap.embedding_, numap.save(tmp_path)

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with ThreadPoolExecutor(3) as pool:
            results = list(pool.map(fit, range(3)))
        with ThreadPoolExecutor(1) as fresh:
            assert fresh.submit(torch.get_num_threads).result() == 2
    finally:
        torch.set_num_threads(before)
    assert len({folder for _, folder in results}) == 3
    for embedding, _ in results:
        assert abs(embedding - expected).mean() < 0.01


def test_a_fit_ignores_inference_mode_and_the_default_dtype(expected):
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            assert_array_equal(NUMAP(max_iter=10).fit_transform(strip(2500)), expected)
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


@pytest.mark.usefixtures("two_threads")
def test_an_interrupt_during_the_layout_stops_the_network_in_the_background(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    steps, step = [], Soap.step
    monkeypatch.setattr(AnchoredLayout, "embed", interrupt)
    monkeypatch.setattr(Soap, "step", lambda *arguments: steps.append(step(*arguments)))
    with pytest.raises(KeyboardInterrupt):
        NUMAP(max_iter=20_000).fit(strip(500))
    assert len(steps) < 10_000


@pytest.mark.usefixtures("two_threads")
def test_an_error_in_the_background_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(Soap, "step", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        NUMAP(max_iter=10, refine=False).fit(strip(500))
