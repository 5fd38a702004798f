import subprocess
import sys
from decimal import Decimal

import numpy as np
import onnxruntime
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import eigenmap

NAMES = [f"x{i}" for i in range(64)]
FORMS = {
    "integers": lambda rows: rows.astype(np.uint8),
    "float16": lambda rows: rows.astype(np.float16),
    "float64": lambda rows: rows.astype(np.float64),
    "strided": lambda rows: np.asfortranarray(np.repeat(rows, 2, axis=1))[:, ::2],
    "read-only": lambda rows: np.broadcast_to(rows, rows.shape),
    "sparse": sp.coo_matrix,
    "lists": lambda rows: rows.tolist(),
    "dicts": lambda rows: [dict(zip(NAMES, row, strict=True)) for row in rows.tolist()],
    "frame": pd.DataFrame,
    "reordered numbered frame": lambda rows: pd.DataFrame(rows).iloc[:, ::-1],
    "decimals": lambda rows: pd.DataFrame(rows).map(Decimal),
    "reordered frame": lambda rows: pd.DataFrame(rows, columns=NAMES).iloc[:, ::-1].assign(z="a"),
    "arrow": lambda rows: pa.table(list(rows.T), NAMES),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_rows_gives_the_same_result(example_model, digits, form):
    rows = digits[0][:300]
    assert_array_equal(
        example_model.embed(FORMS[form](rows))["map"], example_model.embed(rows)["map"]
    )


def test_any_choice_of_outputs_gives_the_same_values(example_model, digits):
    everything = example_model.embed(digits[0][:20])
    assert list(everything) == [
        "map",
        "spectral",
        "diffusion",
        "fiedler",
        "novelty",
        "novel",
        "cluster",
    ]
    for name, values in everything.items():
        assert_allclose(example_model.embed(digits[0][:20], [name])[name], values, atol=1e-5)


@pytest.mark.parametrize("t", [0, 1, 7])
def test_diffusion_decays_each_mode_by_its_eigenvalue(example_model, digits, t):
    found = example_model.embed(digits[0][:5], t=t)
    assert_allclose(
        found["diffusion"], (1 - example_model.eigenvalues) ** t * found["spectral"], 1e-6
    )


def test_no_rows_give_empty_results_of_the_right_shape(example_model):
    found = example_model.embed([])
    assert (found["map"].shape, found["novel"].shape, found["novel"].dtype) == ((0, 2), (0,), bool)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (np.ones((2, 63)), {}, "63 columns; the model has 64"),
        (np.ones(64), {}, "put a single row in a list"),
        ([[1] * 64, [1] * 3], {}, "row 1 has 3 values"),
        ([[1] * 63 + ["2"]], {}, "row 0, column 'x63' holds text"),
        ([[1] * 64, [1, None] + [1] * 62], {}, "row 1, column 'x1' is missing.*--missing fill"),
        (np.full((1, 64), 1e39), {}, "row 0, column 'x0' is infinite, or too large"),
        ([{"x0": 1}], {}, "lacks the model's columns 'x1', 'x2'"),
        (np.ones((1, 64), complex), {}, "real numbers"),
        (np.ones((1, 64)), {"outputs": ["umap"]}, "unknown output 'umap'"),
        (np.ones((1, 64)), {"t": -1}, "whole number"),
        (np.ones((1, 64)), {"t": 1.5}, "whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(example_model, rows, options, message):
    with pytest.raises(eigenmap.InputError, match=message):
        example_model.embed(rows, **options)


def test_the_first_bad_row_of_a_long_table_is_the_one_named(example_model, digits):
    rows = digits[0].copy()
    rows[[700, 1500], 3] = np.nan
    with pytest.raises(eigenmap.InputError) as refusal:
        example_model.embed(rows)
    assert (refusal.value.row, refusal.value.column) == (700, "x3")


@pytest.mark.skipif("CUDAExecutionProvider" in onnxruntime.get_available_providers(), reason="CUDA")
def test_cuda_is_never_silently_replaced(example_folder):
    with pytest.raises(eigenmap.EigenmapError, match="onnxruntime-gpu is not installed"):
        eigenmap.load(example_folder, device="cuda")


def test_placing_rows_imports_nothing_of_the_trainer_or_the_service(example_folder):
    program = f"""
import sys, eigenmap
eigenmap.load({str(example_folder)!r}).embed([[0] * 64])
print(sorted({{"torch", "numba", "sklearn", "bentoml"}} & set(sys.modules)))"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
