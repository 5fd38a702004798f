from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from numpy.testing import assert_array_equal

from eigenmap_training import NUMAP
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
