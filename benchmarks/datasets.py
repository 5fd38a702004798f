"""The data that the benchmarks run on, and the one way in which each set is split.

Wine and digits come with scikit-learn, and fashion with Debian's dataset-fashion-mnist. Any set is
also read from NAME.npz (`X`, and perhaps `y`) in the folder EIGENMAP_DATA. With
EIGENMAP_DOWNLOAD=1, those that OpenML has are fetched. docs/benchmarks.md credits them all.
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

_BUNDLED = {"wine": datasets.load_wine, "digits": datasets.load_digits}
_OPENML = {"banknote": 1462, "pendigits": 32, "mnist": 554, "fashion": 40996}
_IMAGES = {"digits", "coil20", "kmnist_test", "mnist", "fashion"}
_FASHION = Path("/usr/share/datasets/fashion-mnist")


@dataclass(frozen=True)
class Split:
    train: np.ndarray
    test: np.ndarray
    y_train: np.ndarray | None
    y_test: np.ndarray | None


def available(names: list[str]) -> list[str]:
    """Those of `names` that can be had here. It says which are skipped."""
    found = [name for name in names if _source(name)]
    if absent := [name for name in names if name not in found]:
        print(f"skipped for want of data (see {__name__}): {', '.join(absent)}", file=sys.stderr)
    return found


@lru_cache(maxsize=1)
def load(name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows as they were published, and their classes if they have any."""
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


def split(name: str, seed: int = 0) -> Split:
    """Four fifths to fit, at random. Pixels are put in [0, 1]; tables, standardised."""
    X, y = load(name)
    order = np.random.default_rng(seed).permutation(len(X))
    train, test = order[: len(X) * 4 // 5], order[len(X) * 4 // 5 :]
    if name in _IMAGES:
        X = X.astype(np.float32) / X.max()
    elif name != "sc_zhengmix8eq":
        deviation = X[train].std(0)
        X = (X - X[train].mean(0)) / np.where(deviation > 0, deviation, 1)
    X = X.astype(np.float32)
    return Split(X[train], X[test], None if y is None else y[train], None if y is None else y[test])


def moon(rows: int, columns: int, seed: int = 0) -> np.ndarray:
    """A noisy half circle, turned into `columns` dimensions, with a little noise in them all."""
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
