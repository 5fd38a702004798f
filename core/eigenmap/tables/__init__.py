"""One reader for every table that eigenmap is given, and the tables that it gives back.

A format turns a file into blocks of cells. The columns' roles are chosen, or matched to a
model's, from the first block. Then each block's cells become numbers.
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
