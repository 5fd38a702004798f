"""Why some parsing is hand-written: ordinary files that the libraries reject or misread."""

import pyarrow as pa
import pyarrow.csv
import pytest
import scipy.io.arff

EXPECTED = {"id": ["a07", "b"], "x": [1200.5, 3.0]}
FILES = {
    "title": ("Harvest\nid,x\na07,1200.5\nb,3\n", EXPECTED),
    "trailing delimiter": ("id,x\na07,1200.5,\nb,3\n", EXPECTED),
    "thousands separator": ('id,x\na07,"1,200.5"\nb,3\n', EXPECTED),
    "semicolons": ("id;x\na07;1200,5\nb;3\n", EXPECTED),
    "leading zeros": ("id,x\n007,1200.5\n7,3\n", EXPECTED | {"id": ["007", "7"]}),
}


def read_with_pyarrow(path):
    try:
        return [column.to_pylist() for column in pyarrow.csv.read_csv(path).columns]
    except pa.ArrowInvalid:
        return None


def test_both_readers_agree_on_a_plain_file(read, save):
    path = save("id,x\na07,1200.5\nb,3\n")
    table = read(path)
    assert read_with_pyarrow(path) == [table.ids.tolist(), table.rows[:, 0].tolist()]


@pytest.mark.parametrize("name", FILES)
def test_pyarrow_alone_fails_on_files_that_the_reader_handles(read, save, name):
    content, expected = FILES[name]
    table = read(path := save(content))
    assert {"id": table.ids.tolist(), "x": table.rows[:, 0].tolist()} == expected
    assert read_with_pyarrow(path) != list(expected.values())


@pytest.mark.parametrize(("kind", "row"), [("string", "1.5,'a b'"), ("{p,q}", "{0 1.5, 1 q}")])
def test_scipy_fails_on_arff_files_that_the_reader_handles(read, save, kind, row):
    path = save(f"@relation r\n@attribute x real\n@attribute y {kind}\n@data\n{row}\n")
    assert read(path).rows.tolist() == [[1.5]]
    with pytest.raises((NotImplementedError, ValueError)):
        scipy.io.arff.loadarff(path)
