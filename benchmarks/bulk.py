"""Compare `eigenmap embed --ray`, on a local Ray instance, with one process on the same cores.

One process already uses every core, so this measures Ray's overhead, not its scaling.
The rate after start-up comes from the difference between a small job and a large one.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from benchmarks import tables
from benchmarks.streaming import embed, write_digits


def main(quick: bool) -> None:
    part_rows, few, many = (20_000, 2, 20) if quick else (200_000, 2, 20)
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_digits(part := folder / "part.parquet", part_rows)
        for count in (few, many):
            (folder / str(count)).mkdir()
            for number in range(count):
                shutil.copy(part, folder / str(count) / f"{number}.parquet")
        for engine, flags in [("one process", []), ("Ray", ["--ray"])]:
            short, long = (
                embed(folder / str(count), "--out", folder / f"{engine}{count}.parquet", *flags)[0]
                for count in (few, many)
            )
            rows.append(
                {
                    "engine": engine,
                    "rows": many * part_rows,
                    "seconds": long,
                    "rows a second": many * part_rows / long,
                    "after start-up": (many - few) * part_rows / (long - short),
                }
            )
    tables.report("bulk", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
