"""The benchmarks' data sets, and the train/test split that they all use.

Wine and digits come with scikit-learn, and fashion with Debian's dataset-fashion-mnist. Other sets
are read from NAME.npz (`X`, and optionally `y`) in the folder EIGENMAP_DATA. With
EIGENMAP_DOWNLOAD=1, the sets that OpenML has are downloaded. docs/benchmarks.md credits them all.
"""

import gzip
import os
import sys
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from sklearn import datasets

NAMES = [
    "wine", "banknote", "digits", "coil20", "sc_zhengmix8eq", "waveform",
    "parkinsons", "pendigits", "kmnist_test", "appliances", "mnist", "fashion",
]  # fmt: skip
TEXTS = ["text_hwu64", "text_clinc150"]
"""Sentence embeddings of unit length, compared by cosine distance."""

_BUNDLED = {"wine": datasets.load_wine, "digits": datasets.load_digits}
_OPENML = {"banknote": 1462, "pendigits": 32, "mnist": 554, "fashion": 40996}
_IMAGES = {"digits", "coil20", "kmnist_test", "mnist", "fashion"}
_UNSCALED = {"sc_zhengmix8eq", *TEXTS}
_FASHION = Path("/usr/share/datasets/fashion-mnist")


@dataclass(frozen=True)
class Split:
    train: np.ndarray
    test: np.ndarray
    y_train: np.ndarray | None
    y_test: np.ndarray | None
    metric: str = "euclidean"


def available(names: list[str]) -> list[str]:
    """Return the names whose data can be loaded, and report the others as skipped."""
    found = [name for name in names if _source(name)]
    if absent := [name for name in names if name not in found]:
        print(f"skipped, no data (see {__name__}): {', '.join(absent)}", file=sys.stderr)
    return found


@lru_cache(maxsize=1)
def load(name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the unscaled rows and their class labels, or None for a set without classes."""
    match _source(name):
        case "scikit-learn":
            return _BUNDLED[name](return_X_y=True)
        case "folder":
            with np.load(_file(name)) as arrays:
                y = arrays.get("y")
                return arrays["X"], None if y is None or y.dtype.kind == "f" else y
        case "debian":
            return _idx("images-idx3", 16).reshape(-1, 784), _idx("labels-idx1", 8)
        case "openml":
            return datasets.fetch_openml(data_id=_OPENML[name], return_X_y=True, as_frame=False)
    raise SystemExit(f"there is no data for {name}: see {__name__}.")


def texts(name: str) -> np.ndarray:
    """Return the sentences of one of the `TEXTS`."""
    with np.load(_file(name)) as arrays:
        return arrays["text"]


def split(name: str, seed: int = 0) -> Split:
    """Split 80/20 at random.

    Pixels are scaled to [0, 1] and tables are standardised with the training split's statistics.
    Principal components and sentence embeddings are left as they are.
    """
    X, y = load(name)
    if name in TEXTS:
        # Out-of-scope requests are not a class.
        X, y = X[y != "oos"], y[y != "oos"]
    order = np.random.default_rng(seed).permutation(len(X))
    train, test = order[: len(X) * 4 // 5], order[len(X) * 4 // 5 :]
    if name in _IMAGES:
        X = X.astype(np.float32) / X.max()
    elif name not in _UNSCALED:
        deviation = X[train].std(0)
        X = (X - X[train].mean(0)) / np.where(deviation > 0, deviation, 1)
    X = X.astype(np.float32)
    labels = (None, None) if y is None else (y[train], y[test])
    return Split(X[train], X[test], *labels, "cosine" if name in TEXTS else "euclidean")


def moon(rows: int, columns: int, seed: int = 0) -> np.ndarray:
    """A noisy half circle in a random plane of `columns` dimensions, plus isotropic noise."""
    rng = np.random.default_rng(seed)
    plane = np.linalg.qr(rng.normal(size=(columns, 2)))[0].T.astype(np.float32)
    angle = rng.uniform(0, np.pi, rows)
    flat = np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.075, (rows, 2))
    X = rng.standard_normal((rows, columns), np.float32)
    X *= 0.01 / columns**0.5
    X += flat.astype(np.float32) @ plane
    return X


def _source(name: str) -> str | None:
    if name in _BUNDLED:
        return "scikit-learn"
    if "EIGENMAP_DATA" in os.environ and _file(name).exists():
        return "folder"
    if name == "fashion" and _FASHION.is_dir():
        return "debian"
    return "openml" if name in _OPENML and os.environ.get("EIGENMAP_DOWNLOAD") == "1" else None


def _file(name: str) -> Path:
    return Path(os.environ["EIGENMAP_DATA"]) / f"{name}.npz"


def _idx(kind: str, header: int) -> np.ndarray:
    files = [_FASHION / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k")]
    return np.frombuffer(b"".join(gzip.decompress(f.read_bytes())[header:] for f in files), "u1")
