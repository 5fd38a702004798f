"""Run the benchmarks, each in a fresh process. Tables and pictures go to benchmarks/results/.

Run them on a quiet machine. The full set takes about three hours on two cores.
"""

import argparse
import subprocess
import sys

BENCHMARKS = [
    "maps", "paper", "spectra", "novelty", "fit_time", "speed", "growth", "scale", "methods",
    "classes", "explanations", "libraries", "reading", "streaming", "bulk", "drift", "alarms",
    "drop_in", "cells", "topics", "service.speed", "service.soak", "dashboard", "gpu",
]  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true", help="small sets and one seed")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark called {', '.join(unknown)}")
    failed = [
        name
        for name in arguments.names or BENCHMARKS
        if subprocess.call(
            [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick]
        )
    ]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
