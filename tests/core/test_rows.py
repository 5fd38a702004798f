"""Rows in the containers of other libraries."""

import datetime
import warnings

import anndata
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_array_equal

from eigenmap import InputError
from eigenmap.rows import as_matrix, dense_float32

ROWS = np.array([[0.5, 0, 3], [-2, 1.25, 0]], np.float32)
NAMES = ["a", "b", "c"]


def cells(matrix, genes):
    with warnings.catch_warnings(action="ignore"):
        return anndata.AnnData(matrix, var=pd.DataFrame(index=genes))


CONTAINERS = {
    "bfloat16": lambda: torch.tensor(ROWS).bfloat16(),
    "requires_grad": lambda: torch.tensor(ROWS, requires_grad=True) * 1,
    "sparse tensor": lambda: torch.tensor(ROWS).to_sparse(),
    "NumPy bfloat16": lambda: ROWS.astype(ml_dtypes.bfloat16),
    "polars": lambda: pl.DataFrame(
        {"c": [3, 0], "t": ["x", "y"], "a": ROWS[:, 0], "b": ROWS[:, 1]}
    ),
    "pandas, numbered": lambda: pd.DataFrame(ROWS)[[2, 0, 1]],
    "pandas, with misleading names": lambda: pd.DataFrame(ROWS, columns=NAMES).assign(
        requires_grad=1, var_names=2, dtype=3
    ),
    "AnnData": lambda: cells(np.c_[ROWS[:, ::-1], [7, 7]], ["c", "b", "a", "d"]),
    "sparse AnnData view": lambda: cells(sp.csc_matrix(ROWS), NAMES)[:, ["b", "c", "a"]],
    "unnamed AnnData": lambda: anndata.AnnData(ROWS),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_rows(name):
    matrix = as_matrix(CONTAINERS[name](), NAMES, named=True)
    assert sp.issparse(matrix) == ("sparse" in name)
    assert_array_equal(dense_float32(matrix), ROWS)


def test_an_anndata_on_disk(tmp_path):
    cells(sp.csr_matrix(ROWS), NAMES).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert_array_equal(as_matrix(backed, NAMES, named=True).toarray(), ROWS)


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([1, 2]).cast(pl.Datetime("ns")),
        pl.Series([1, None]).cast(pl.Datetime("ns", "UTC")),
        pl.Series([1, 2]).cast(pl.Duration("ns")),
        pl.Series([1, 2]).cast(pl.Date),
        pl.Series([datetime.time(1)] * 2),
        pl.Series([[1, 2]] * 2, dtype=pl.Array(pl.Int8, 2)),
        pl.Series(["1", "2"], dtype=pl.Categorical),
    ],
    ids=lambda column: str(column.dtype),
)
@pytest.mark.parametrize("convert", [pl.DataFrame, pl.DataFrame.to_pandas, pa.table])
def test_a_column_that_is_not_numbers_is_named(column, convert):
    with pytest.raises(InputError, match="column 'when' holds"):
        as_matrix(convert(pl.DataFrame({"x": [1.5, 2], "when": column})), ["x", "when"], True)


def test_other_things_that_are_not_rows():
    for rows, cause in [
        ([[np.timedelta64(1, "ns")]], "holds a timedelta64"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        (anndata.AnnData(shape=(1, 1)), "has no X"),
        (cells(ROWS, ["a", "a", "b"]), "var_names_make_unique"),
        (pd.DataFrame(ROWS, columns=["a", "a", "b"]), "more than one column named 'a'"),
    ]:
        with pytest.raises(InputError, match=cause):
            as_matrix(rows, ["a"], named=True)


def test_absent_genes_are_zeros_only_for_a_model_of_counts():
    query = cells(sp.csr_matrix(ROWS), ["c", "z", "a"])
    with pytest.warns(UserWarning, match="2 of the model's 3 genes"):
        matrix = as_matrix(query, NAMES, named=True, counts=True)
    assert matrix.toarray().tolist() == [[3, 0, 0.5], [0, 0, -2]]
    with pytest.raises(InputError, match="lack the model's column 'b'"):
        as_matrix(query, NAMES, named=True)
    with pytest.raises(InputError, match="too few"):
        as_matrix(query, ["a", "x", "y"], named=True, counts=True)
