import numpy as np
import pytest
from scipy.signal import lfilter

import eigenmap
from eigenmap_training import GrEASE

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


def novel_share(rows, tmp_path, *others, **settings):
    model = eigenmap.load(GrEASE(2, max_iter=1, **settings).fit(rows).save(tmp_path))
    return [model.embed(other)["novel"].mean() for other in others], model.manifest.notes


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_later_rows_of_a_steady_series_are_ordinary(memory, tmp_path):
    noise = np.random.default_rng(0).normal(size=(14_000, 12))
    past, later = np.split(lfilter([1], [1, -memory], noise, axis=0)[1000:], [5000])
    (steady, shifted), notes = novel_share(past, tmp_path, later, later + 2 * past.std())
    assert 0.001 < steady < 0.06
    assert shifted > 0.9
    assert any("a series" in note for note in notes) == (memory > 0)


def test_few_wide_rows_still_flag_rows_of_another_kind(tmp_path):
    rng = np.random.default_rng(0)
    spreads = np.arange(1, 385) ** -0.4
    own, other = (rng.normal(size=(400, 384)) * spreads + 3 * np.eye(384)[i] for i in (0, 300))
    (ordinary, strange), _ = novel_share(own[:160], tmp_path, own[160:], other, metric="cosine")
    assert ordinary < 0.2
    assert strange > 0.8
