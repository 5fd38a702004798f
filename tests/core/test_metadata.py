import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from eigenmap import InputError
from eigenmap.metadata import MAX_TEXT_LENGTH, as_ids, as_texts


@pytest.mark.parametrize(
    "values",
    [
        [7, None],
        np.array([7, np.nan]),
        pd.Series([7, None], dtype="Int64", index=[5, 3]),
        pa.array(["7", None]),
        (b"7", None),
    ],
)
def test_every_kind_of_column_gives_the_same_strings(values):
    assert as_ids(values, 2) == ["7", None]


def test_a_text_is_bounded_and_can_be_encoded():
    long, broken = as_texts(["é" * 10_000, "a\ud800"], 2)
    assert len(long) == MAX_TEXT_LENGTH
    assert broken.encode() == b"a?"


@pytest.mark.parametrize(
    ("values", "message"),
    [("ab", "must be a list"), (["a"], "1 texts for 2 rows"), (["a", ["b"]], "row 1 has a list")],
)
def test_anything_but_one_value_for_each_row_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        as_texts(values, 2)
