"""Read tables from files and request bodies, and write a model's outputs as tables.

Reading has three steps, which `reader.TableReader` runs:

1. A module in `formats` splits the input into `blocks.Block`s of unconverted cells.
2. The columns get their roles (feature, id, label, text) from the first block: inferred by `roles`
   for a training table, or matched to a model's columns by `matching`.
3. `convert` turns each block's cells into a matrix of numbers.
"""

from eigenmap.tables.body import read_body
from eigenmap.tables.encode import to_arrow, to_csv
from eigenmap.tables.files import read_batches, read_table
from eigenmap.tables.options import ReadOptions, add_reading_arguments
from eigenmap.tables.table import Table, TooManyRowsError

__all__ = [
    "ReadOptions",
    "Table",
    "TooManyRowsError",
    "add_reading_arguments",
    "read_batches",
    "read_body",
    "read_table",
    "to_arrow",
    "to_csv",
]
