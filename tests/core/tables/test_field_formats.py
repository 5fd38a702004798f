"""The formats of machine learning: LIBSVM, word vectors, ARFF, Matrix Market and safetensors."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.io.arff
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

from eigenmap import InputError

ROWS = np.array([[0.5, 0, 3], [0, 0, 0], [-2, 1.25, 0], [0, 8, 1e-07]] * 5)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    "options", [{}, {"zero_based": False}, {"comment": "made today"}, {"query_id": range(20)}]
)
def test_libsvm_as_scikit_learn_writes_it(read, tmp_path, options):
    dump_svmlight_file(ROWS, [1, -1] * 10, str(path := tmp_path / "rows"), **options)
    table = read(path)
    assert_array_equal(table.rows.toarray(), ROWS)
    assert table.labels.tolist() == ["1", "-1"] * 10


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("+1 1:0.5 3:2\n-1 2:1 3:4\n", ["+1", "-1"]),
        ("1,4 1:.5\t3:2 # one\r\n\n 2:1 3:4e0 \r\n", ["1,4", ""]),
        ("1:0.5 3:2\n3:4 2:1\n", None),
    ],
)
def test_libsvm_variants(read, text, labels):
    table = read(text)
    assert table.rows.toarray().tolist() == [[0.5, 0, 2], [0, 1, 4]]
    assert labels == (None if table.labels is None else table.labels.tolist())


def test_a_later_libsvm_file_has_the_width_and_first_index_of_the_fit(read, fitted_on):
    manifest = fitted_on("1 0:1 3:1\n")
    table = read("7 1:5\n8 2:6 9:1\n", manifest)
    assert table.rows.toarray().tolist() == [[0, 5, 0, 0], [0, 0, 6, 0]]
    assert table.labels.tolist() == ["7", "8"]
    assert "outside the model's, 0 to 3" in table.notes[0]
    with pytest.raises(InputError, match="has 4 columns of numbers; the model has 3"):
        read("7 1:5\n", fitted_on("1 0:1 3:1\n", drop=["1"]))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:x", "line 4 .* not LIBSVM"),
        ("1 2:1 2:1", "line 4 .* twice"),
        ("1 99999999:1", "limit"),
    ],
)
def test_a_bad_libsvm_line_is_named(read, line, cause):
    with pytest.raises(InputError, match=cause):
        read("1 1:2\n" * 3 + line)


@pytest.mark.parametrize(
    "text",
    ["a 12:30 5\nb 12:45 6\n", "5 9:30\n6 9:45\n", "x,t\n5,2024-01-02 12:30\n6,2024-01-02 12:45\n"],
)
def test_times_of_day_are_not_libsvm(read, text):
    assert read(text).rows.tolist() == [[5], [6]]


def test_libsvm_under_a_line_of_counts_is_not_read_as_its_classes(read):
    with pytest.raises(InputError, match=r"line 1 .* not LIBSVM"):
        read("2 9 1\n1 3:0.5 9:1.2\n0 2:0.5 8:1.2\n")


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("count_line", "end"), [("", "\n"), ("10 3\n", " \n")])
def test_word_vectors_have_their_words_as_ids(read, fitted_on, count_line, end):
    words = ["#", ",", '"', "the", "007", "null", ".\xa0.", "é;", '"so', "</s>"]
    lines = (" ".join([word, *map(str, row)]) for word, row in zip(words, ROWS, strict=False))
    text = count_line + end.join(lines) + end
    for table in (read(text), read(text, fitted_on(text))):
        assert_array_equal(table.rows, ROWS[:10])
        assert table.ids.tolist() == words


def test_a_first_column_of_classes_is_not_a_vocabulary(read):
    assert read("a 1 2\nb 3 4\na 5 6\n").ids is None
    assert read('"a" 1 2\n"b" 3 4\n', label="1").labels.tolist() == ["a", "b"]
    assert read("land 2019 2020\nPeru 1.5 2\nChad 3 4\n").columns == ["2019", "2020"]


ARFF = """% Weather
@RELATION 'the weather'

@attribute 'air temp' numeric
@attribute wet {0,1}
@attribute play {yes, 'not now'}
@data
% a comment
21.5, 1, yes
?,0,'not now'
"""


@pytest.mark.usefixtures("small_blocks")
def test_arff_agrees_with_scipy(read, save):
    expected, _ = scipy.io.arff.loadarff(save(ARFF.replace("'not now'", "no"), "table"))
    for table in (read(ARFF), read(ARFF.replace(", ", ",").replace("'", '"'))):
        assert table.columns == ["air temp", "wet"]
        assert_array_equal(table.rows, np.c_[expected["air temp"], expected["wet"].astype(float)])
        assert table.labels.tolist() == ["yes", "not now"]


def test_sparse_arff_rows_and_bad_ones(read):
    table = read(ARFF + "{0 3}\n{}\n{1 1, 2 'it\\'s 5%'}\n")
    assert table.rows[2:].tolist() == [[3, 0], [0, 0], [0, 1]]
    assert table.labels[2:].tolist() == ["yes", "yes", "it's 5%"]
    for line, cause in [("1,0", "has 2 cells"), ("{7 1}", "is not a sparse row")]:
        with pytest.raises(InputError, match=f"line 11 of .* {cause}"):
            read(ARFF + line)


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
def test_matrix_market_as_scipy_writes_it(read, tmp_path, layout):
    scipy.io.mmwrite(path := tmp_path / "matrix.mtx", layout(ROWS))
    for table in (read(path), read(gzip.compress(path.read_bytes()))):
        assert sp.issparse(table.rows) == (layout is sp.coo_array)
        assert_array_equal(sp.csr_array(table.rows).toarray(), ROWS)
    with pytest.raises(InputError, match="cut short"):
        read(path.read_bytes()[:-20])


@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16"])
def test_safetensors_as_torch_writes_it(read, tmp_path, dtype):
    import torch
    from safetensors.torch import save_file

    rows = torch.tensor(ROWS).to(getattr(torch, dtype))
    save_file({"vectors": rows, "y": torch.arange(20)}, path := tmp_path / "rows")
    table = read(path, label="y")
    assert_array_equal(table.rows, rows.float())
    assert table.labels[-1] == "19"
    with pytest.raises(InputError, match=r"cannot read .* as safetensors"):
        read(path.read_bytes()[:-4])
