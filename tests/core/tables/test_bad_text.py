"""Text that is not a table, or has a bad line, is refused with its cause."""

import gzip

import numpy as np
import pytest

from eigenmap import InputError


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x,1,oops", r"line 62 of .*table\.csv, column 'b' holds 'oops', which is not a number"),
        ('x,1,"2,5"', "line 62 .* decimal mark"),
        ("x,1", "line 62 .* has 2 cells, where the table has 3"),
        ("x,1,2,3", "line 62 .* has 4 cells"),
        ('x,1,"2', "line 62 .* quotation mark"),
        ("note,a,b", "line 62 .* holds 'a'"),
    ],
)
def test_a_bad_line_is_named(read, line, cause):
    above = "note,a,b\n" + '"two\nlines",1.5,2\n\n' * 10 + "x,1.5,2\n" * 30
    with pytest.raises(InputError, match=cause):
        read(f"{above}{line}\nx,1,2\n")


def test_a_bad_cell_does_not_turn_the_first_row_into_a_header(read):
    with pytest.raises(InputError, match=r"line 1 .* 'oops'"):
        read("1,oops,3\n4,5,6\n7,8,9\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no rows"),
        ("a,b\n", "has no rows"),
        ("a,b\nx,y\n", "no features: only 'a' \\(text\\)"),
        (np.random.default_rng(0).bytes(999), "is not text"),
        (b"\x80\x04\x95", "pickle"),
        (gzip.compress(b"kind,mass\ncoffee,1200\ntea,30\nmilk,45000\n")[:-12], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"\x93NUMPY\x01\x00\x10", "cut short"),
        (b"\x89HDF\r\n\x1a\n", "cut short"),
        (b"PK\x03\x04", "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_file_that_is_not_a_table_is_refused_with_a_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_absent_file_is_named(read, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read(tmp_path / "absent.csv")
