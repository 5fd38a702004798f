"""`read_table` beside pandas on large clean files of several shapes.

Times are CPU seconds, so a reader gains nothing from using more threads.
"""

import argparse
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks import tables
from eigenmap.tables import read_table

CASES = [
    ("two decimals", 64, ".csv"),
    ("full precision", 8, ".csv"),
    ("full precision", 384, ".csv"),
    ("integers", 784, ".csv"),
    ("two decimals and texts", 16, ".csv"),
    ("two decimals", 20_000, ".csv"),
    ("two decimals", 64, ".parquet"),
]
PANDAS = {".csv": pd.read_csv, ".parquet": pd.read_parquet}


def main(quick: bool) -> None:
    n_cells, results = 2_000_000 if quick else 12_800_000, []
    with tempfile.TemporaryDirectory() as folder:
        for values, width, suffix in CASES:
            path = Path(folder) / f"table{suffix}"
            write(path, values, n_cells // width, width)
            ours, theirs = (cpu_seconds(read, path) for read in (read_table, PANDAS[suffix]))
            case = {"input": suffix, "values": values, "rows": n_cells // width, "columns": width}
            results.append(case | {"seconds": ours, "times pandas": ours / theirs})
    tables.report("reading", results)


def write(path: Path, values: str, n_rows: int, width: int) -> None:
    rng = np.random.default_rng(0)
    numbers = rng.normal(scale=10, size=(width, n_rows))
    if values == "integers":
        numbers = rng.integers(256, size=numbers.shape) * (rng.random(numbers.shape) < 0.2)
    elif values != "full precision":
        numbers = numbers.round(2)
    columns = {"id": np.arange(n_rows)} | {f"x{i}": column for i, column in enumerate(numbers)}
    if "texts" in values:
        columns["text"] = [f"order {i}, not yet paid" for i in range(n_rows)]
    writer = pyarrow.csv.write_csv if path.suffix == ".csv" else pyarrow.parquet.write_table
    writer(pa.table(columns), path)


def cpu_seconds(read: Callable[[Path], object], path: Path) -> float:
    return min(timeit.repeat(lambda: read(path), timer=time.process_time, number=1, repeat=3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
