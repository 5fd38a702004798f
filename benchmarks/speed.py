"""Compare the time to embed rows with umap-learn's, and profile the ONNX graph by operator."""

import json
import pickle
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx.utils import Extractor

import eigenmap
from benchmarks import datasets, tables
from benchmarks.timing import folder_megabytes, interleaved, median_seconds, run
from eigenmap_training import NUMAP

_UMAP_PROGRAM = """
import sys, numpy, pickle, umap
with open(sys.argv[2], "wb") as file:
    pickle.dump(umap.UMAP().fit(numpy.loadtxt(sys.argv[1], delimiter=",")), file)
"""


def main(quick: bool) -> None:
    from umap import UMAP

    warnings.simplefilter("ignore")
    name = datasets.available(["digits"] if quick else ["mnist", "fashion", "digits"])[0]
    data, repeats = datasets.split(name), 1 if quick else 3
    numap, peer = NUMAP().fit(data.train), UMAP().fit(data.train)
    with tempfile.TemporaryDirectory() as scratch:
        model = eigenmap.load(numap.save(Path(scratch) / "model"))
        megabytes = folder_megabytes(model.folder)
        batch, one = data.test, data.test[:1]
        calls = [
            (lambda: model.embed(batch, "map"), 9),
            (lambda: model.embed(batch, "spectral"), 9),
            (lambda: peer.transform(batch), 1),
            (lambda: model.embed(one, "map"), 1000),
            (lambda: peer.transform(one), 100),
        ]
        micros = 1e6 * interleaved(calls, 1 if quick else 3)
        for_map, for_spectral, theirs = micros[:3] / len(batch)
        rows = [
            _row("fit digits, the whole process, s", *_whole_processes(Path(scratch), repeats)),
            _row("map, us a row", for_map, theirs),
            _row("spectral, us a row", for_spectral, theirs),
            _row("map of one row, us", *micros[3:]),
            _row("the model, MB", megabytes, len(pickle.dumps(peer)) / 1e6),
        ]
        tables.report(f"speed-{name}", rows)
        graph = Extractor(onnx.load(model.folder / "model.onnx")).extract_model(["rows"], ["map"])
        tables.report("speed-arithmetic", _arithmetic(graph, for_map / 1e6))
        tables.report("speed-operators", _operators(graph, batch[:192], Path(scratch)))


def _row(what: str, ours: float, theirs: float) -> dict[str, Any]:
    return {
        "": what,
        "eigenmap": float(ours),
        "umap-learn": float(theirs),
        "times": float(theirs / ours),
    }


def _whole_processes(scratch: Path, repeats: int) -> np.ndarray:
    """Time whole processes from a CSV to a saved model, after one run that fills the caches."""
    table = scratch / "digits.csv"
    np.savetxt(table, datasets.load("digits")[0], "%d", ",")
    ours = [sys.executable, "-m", "eigenmap", "fit", table, "--out", scratch / "digits", "--quiet"]
    theirs = [sys.executable, "-c", _UMAP_PROGRAM, table, scratch / "digits.pickle"]
    runs = [[run(command).seconds for command in (ours, theirs)] for _ in range(1 + repeats)]
    return np.median(runs[1:], 0)


def _arithmetic(graph: onnx.ModelProto, seconds_a_row: float) -> list[dict[str, Any]]:
    """GFLOPS, counting one product per row with each weight matrix. Jacobians are not counted."""
    tensors = graph.graph.initializer
    matrices = [t.dims for t in tensors if len(t.dims) == 2 and "embedding" not in t.name]
    flops = 2 * sum(rows * columns for rows, columns in matrices)
    square = np.random.default_rng(0).random((2048, 2048), np.float32)
    plain = 2 * 2048**3 / median_seconds(lambda: square @ square, 5)
    rates = {f"map, {flops // 2:,} multiply-adds a row": flops / seconds_a_row, "NumPy": plain}
    return [{"": name, "GFLOPS": rate / 1e9, "share": rate / plain} for name, rate in rates.items()]


def _operators(graph: onnx.ModelProto, rows: np.ndarray, scratch: Path) -> list[dict[str, Any]]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.enable_profiling = 1, True
    options.profile_file_prefix = str(scratch / "profile")
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
    for _ in range(100):
        session.run(None, {"rows": rows})
    spent: Counter[str] = Counter()
    for event in json.loads(Path(session.end_profiling()).read_text()):
        if event["cat"] == "Node":
            spent[event["args"]["op_name"]] += event["dur"]
    return [{"operator": n, "%": 100 * t / spent.total()} for n, t in spent.most_common(8)]


if __name__ == "__main__":
    main("--quick" in sys.argv)
