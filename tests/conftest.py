import os
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_digits

import eigenmap

ROOT = Path(__file__).parent.parent

# Tests run side by side, and threads that spin while they wait would starve each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def digits():
    """scikit-learn's digits as (rows, labels), in the units that the example model takes."""
    rows, labels = load_digits(return_X_y=True)
    return rows.astype(np.float32), labels


@pytest.fixture(scope="session")
def example_folder():
    """The shipped example model. Copy it before changing anything."""
    return ROOT / "models" / "digits"


@pytest.fixture(scope="session")
def example_model(example_folder):
    return eigenmap.load(example_folder)


@pytest.fixture(scope="session")
def data_folder():
    """Public data sets, which are not part of the repository."""
    if "EIGENMAP_DATA" not in os.environ:
        pytest.skip("EIGENMAP_DATA does not name a folder of public data")
    return Path(os.environ["EIGENMAP_DATA"])
