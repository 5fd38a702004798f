"""Measure aligned refits, a fit on a file larger than its memory, and two torchrun ranks."""

import os
import socket
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from benchmarks import datasets, scores, tables
from benchmarks.timing import run
from eigenmap_training import NUMAP, FitNote

_FIT = ["-m", "eigenmap", "fit", "--quiet", "--scale", "none"]


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    with tempfile.TemporaryDirectory() as scratch:
        names = datasets.available(["digits"] if quick else ["digits", "pendigits", "mnist"])
        tables.report("scale-refit", [_refit(name, Path(scratch) / name) for name in names])
        tables.report("scale-ranks", _ranks(names[:2][-1], Path(scratch)))
        tables.report("scale-large-file", [_large_file(0.04 if quick else 4, Path(scratch))])


def _refit(name: str, folder: Path) -> dict[str, Any]:
    """How far known rows move when a refit has one more class and another seed."""
    data = datasets.split(name)
    absent = np.unique(data.y_train)[3]
    old = NUMAP().fit(data.train[data.y_train != absent])
    known = data.test[data.y_test != absent]
    before, row = old.transform(known), {"set": name}
    for title, align_to in [("aligned", old.save(folder)), ("afresh", None)]:
        new = NUMAP(random_state=1, align_to=align_to).fit(data.train)
        moves = np.linalg.norm(new.transform(known) - before, axis=1)
        classifier = KNeighborsClassifier(5).fit(new.embedding_, data.y_train)
        row[f"moved {title}, %"] = float(100 * np.median(moves) / np.ptp(before, axis=0).max())
        row[f"knn5 {title}"] = classifier.score(new.transform(data.test), data.y_test)
    return row


def _ranks(name: str, scratch: Path) -> list[dict[str, Any]]:
    """Compare one rank with two. A batch is a quarter of the rows, so the ranks' batches differ."""
    data = datasets.split(name)
    np.save(scratch / "rows.npy", data.train)
    W = scores.laplace_graph(np.vstack([data.train, data.test]), 20)
    true = scores.exact_spectrum(W, 5)[1][len(data.train) :, 1:]
    fit = [*_FIT, scratch / "rows.npy", "--out", scratch / "ranks", "--method", "grease"]
    fit += ["--solver", "minibatch", "--batch-size", len(data.train) // 4]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node", 2]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", port]
    rows = []
    for ranks, launcher in [(1, []), (2, torchrun)]:
        seconds = run([sys.executable, *launcher, *fit]).seconds
        found = eigenmap.load(scratch / "ranks").embed(data.test)["spectral"][:, :4]
        errors = scores.sin2(found, true).tolist()
        rows.append({"set": name, "ranks": ranks, "sin2": errors, "s": seconds})
    return rows


def _large_file(gigabytes: float, scratch: Path) -> dict[str, Any]:
    columns, part = 256, 2**15
    count = int(np.ceil(gigabytes * 1e9 / (4 * columns * part))) * part
    rows = np.lib.format.open_memmap(scratch / "large.npy", "w+", np.float32, (count, columns))
    rng = np.random.default_rng(0)
    centers, shapes = rng.normal(size=(12, columns)), rng.normal(0, 0.2, (8, columns))
    for start in range(0, count, part):
        shift = centers[rng.integers(12, size=part)] + rng.normal(size=(part, 8)) @ shapes
        rows[start : start + part] = shift + 0.1 * rng.standard_normal(shift.shape, np.float32)
    rows.flush()
    done = run([sys.executable, *_FIT, scratch / "large.npy", "--out", scratch / "large"])
    estimated = eigenmap.load(scratch / "large").manifest.eigenvalues_estimated
    return {
        "file, GB": rows.nbytes / 1e9,
        "rows": count,
        "auto chose": "minibatch" if estimated else "graph",
        "private memory, GB": done.private_bytes / 1e9,
        "s": done.seconds,
    }


if __name__ == "__main__":
    main("--quick" in sys.argv)
