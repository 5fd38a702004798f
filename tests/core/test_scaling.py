import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

from eigenmap.scaling import column_moments


def test_rounding_does_not_give_a_constant_sparse_column_a_variance():
    rng = np.random.default_rng(0)
    constants = np.tile(rng.uniform(0.1, 1, 20).astype(np.float32), (300, 1))
    rows = sp.csr_array(np.c_[rng.normal(size=(300, 3)), constants])
    mean, std = column_moments(rows)
    assert_allclose(mean, rows.toarray().mean(0))
    assert_allclose(std[:3], rows.toarray()[:, :3].std(0))
    assert not std[3:].any()
