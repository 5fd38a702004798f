"""One reader for every table that eigenmap is given, and the tables that it gives back."""

from eigenmap.tables.encode import to_arrow, to_csv
from eigenmap.tables.options import ReadOptions, add_reading_arguments
from eigenmap.tables.table import Table, TooManyRowsError

__all__ = ["ReadOptions", "Table", "TooManyRowsError", "add_reading_arguments", "to_arrow", "to_csv"]
