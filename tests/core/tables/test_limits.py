"""A file past a limit is refused by a message that names the limit and how to raise it."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from eigenmap import InputError


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("rows_above", [0, 100])
def test_a_long_line(read, monkeypatch, rows_above):
    text = "a,b\n" + "x,1\n" * rows_above + "x" * 999 + ",2\n"
    monkeypatch.setenv("EIGENMAP_MAX_LINE_LENGTH", "1000")
    with pytest.raises(InputError, match="limit of 1,000 characters; EIGENMAP_MAX_LINE_LENGTH"):
        read(text)
    assert len(read(str([[1, 2]] * 999))) == 999
    monkeypatch.setenv("EIGENMAP_MAX_LINE_LENGTH", "1002")
    assert read(text).rows[-1] == 2


def test_too_many_columns(read, monkeypatch):
    monkeypatch.setenv("EIGENMAP_MAX_COLUMNS", "10")
    assert read("5," * 9 + "5").rows.shape == (1, 10)
    with pytest.raises(InputError, match="limit of 10 columns; EIGENMAP_MAX_COLUMNS"):
        read("5," * 10 + "5")
    monkeypatch.setenv("EIGENMAP_MAX_COLUMNS", "many")
    with pytest.raises(InputError, match="EIGENMAP_MAX_COLUMNS must be a positive whole number"):
        read("1,2")


@pytest.mark.parametrize(
    "compress",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda content: pa.compress(content, "zstd", asbytes=True),
        lambda content: zipped(table=content),
    ],
    ids=["gzip", "bzip2", "xz", "zstd", "zip"],
)
def test_a_decompression_bomb(read, monkeypatch, compress):
    bomb = compress(b"1.5,2.5\n" * 40_000)
    assert len(read(bomb)) == 40_000
    monkeypatch.setattr("eigenmap.tables.limits.SMALL_BYTES", 10**5)
    with pytest.raises(InputError, match="limit of 200 times its size; EIGENMAP_MAX_EXPANSION"):
        read(bomb)
    monkeypatch.setenv("EIGENMAP_MAX_EXPANSION", "100000")
    assert len(read(bomb)) == 40_000


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        npy_header((10**12, 10**12)),
        zipped(**{"X.npy": npy_header((10**9, 100))}),
        b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n",
        b"%%MatrixMarket matrix coordinate real general\n99999999999 9 1\n1 1 1\n",
    ],
    ids=["npy", "npz", "entries", "rows"],
)
def test_a_header_that_claims_a_huge_array(read, content):
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read(content)


@pytest.mark.parametrize("depth", [101, 980, 5000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
@pytest.mark.parametrize("layout", ["{}", '{{"a": 1}}\n{}\n', '{}\n{{"a": 1}}\n'])
def test_deeply_nested_json(read, depth, opening, closing, layout):
    with pytest.raises(InputError, match="limit of 100 levels; EIGENMAP_MAX_JSON_DEPTH"):
        read(layout.format(opening * depth + "1" + closing * depth))


def test_brackets_inside_json_strings_are_not_nesting(read):
    assert read('{"x": 1, "t": "\\"' + "[" * 200 + '"}').rows.tolist() == [[1]]
