"""Check that `eigenmap embed` takes linear time and constant memory, on n and 10 n rows.

Each run is a whole process.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks import datasets, tables

MODEL = Path(__file__).parent.parent / "models" / "digits"

# A child's peak memory starts at its parent's, so a small intermediate process launches it.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def main(quick: bool) -> None:
    small = 10_000 if quick else 200_000
    streaming = []
    with tempfile.TemporaryDirectory() as name:
        out = Path(name) / "out.parquet"
        for suffix in (".csv", ".parquet", ".npy"):
            few, many = (Path(name) / f"{size}{suffix}" for size in ("few", "many"))
            write_digits(few, small)
            write_digits(many, 10 * small)
            (short, low), (long, high) = (embed(path, "--out", out) for path in (few, many))
            streaming.append(
                {
                    "input": suffix,
                    "rows": [small, 10 * small],
                    "seconds": [short, long],
                    "ratio of times": long / short,
                    "peak MB": [low, high],
                    "ratio of memory": high / low,
                }
            )
            many.unlink()
    tables.report("streaming", streaming)


def write_digits(path: Path, count: int) -> None:
    """Write `count` noisy copies of the digits, in the format of `path`'s suffix."""
    rows = np.resize(datasets.load("digits")[0].astype(np.float32), (count, 64))
    rows += np.random.default_rng(0).random(rows.shape, np.float32).round(2)
    if path.suffix == ".npy":
        np.save(path, rows)
        return
    table = pa.table({"id": np.arange(count)} | {f"x{i}": rows[:, i] for i in range(64)})
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(table, path)
    else:
        pyarrow.parquet.write_table(table, path)


def embed(*arguments: object) -> tuple[float, float]:
    """Run `eigenmap embed --outputs map`, and return its seconds and peak megabytes."""
    command = [sys.executable, "-m", "eigenmap", "embed", MODEL, "--outputs", "map", *arguments]
    started = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _MEASURED, *map(str, command)])
    return time.perf_counter() - started, int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
