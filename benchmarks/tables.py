"""Print results as Markdown tables, and save them in benchmarks/results/."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

RESULTS = Path(__file__).parent / "results"


def report(name: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print `rows` as a table whose headings are their keys, and write it to results/NAME.md."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    lines = [headings, ["---"] * len(headings)]
    lines += [[cell(row.get(heading, "")) for heading in headings] for row in rows]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(f"\n{name}\n\n{text}", flush=True)
    result_path(f"{name}.md").write_text(text)


def mean(runs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Each score's mean, over the runs that have it."""
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: fmean(run[name] for run in runs if name in run) for name in names}


def result_path(name: str) -> Path:
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name


def cell(value: object) -> str:
    """Format a number to about three digits, or a list as its items separated by spaces."""
    if isinstance(value, list):
        return " ".join(map(cell, value))
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.{3 if abs(value) < 2 else 1 if abs(value) < 100 else 0}f}"
    return str(value)
