"""Which columns are features at a fit, and how a later table's are matched to them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eigenmap import InputError
from eigenmap.tables import read_body

TRAINING = "id,kind,Width,depth\n7,a,1.5,2\n9,b,3.5,4\n"


def test_ids_dates_and_text_are_left_out_and_listed(read):
    table = read(
        "PassengerId,day,created_at,year,name,spare,dose,time,alive,inner ID\n"
        "12,2024-01-02,1700000000,2007,Ann,,5 mg,3,true,0.5\n"
        "15,2024-01-03,1700000500,2008,Bo,,7 mg,9,FALSE,0.25\n"
    )
    assert table.columns == ["time", "alive", "inner ID"]
    assert table.rows.tolist() == [[3, 1, 0.5], [9, 0, 0.25]]
    assert table.left_out == {
        "PassengerId": "ids",
        **dict.fromkeys(["day", "created_at", "year"], "dates"),
        "name": "text",
        "spare": "empty",
        "dose": "numbers with text around them",
    }
    assert (table.id_column, table.ids.tolist()) == ("PassengerId", ["12", "15"])


def test_a_leading_row_counter_is_not_a_feature(read):
    assert read("n,x\n" + "".join(f"{i},{i % 3}\n" for i in range(1, 30))).columns == ["x"]


def test_columns_and_drop_overrule(read):
    text = "year,p1,p2,q,q\n2001,1,2,3,4\n"
    assert read(text, columns=["p*", "YEAR"]).columns == ["year", "p1", "p2"]
    assert read(text, drop=["p1,3"]).columns == ["q", "q.1"]
    with pytest.raises(InputError, match="no column 'yaer' for --drop: did you mean 'year'"):
        read(text, drop=["yaer"])


def test_text_that_is_asked_for_as_a_feature_is_refused(read):
    with pytest.raises(InputError, match=r"line 2 .* 'kind' holds 'a'"):
        read(TRAINING, columns=["kind", "depth"])


@pytest.mark.usefixtures("small_blocks")
def test_a_column_that_is_empty_in_the_first_block_is_kept(read):
    table = read("a,b\n" + "1,\n" * 99 + "1,5\n")
    assert table.columns == ["a", "b"]
    assert table.rows[-1].tolist() == [1, 5]


@pytest.mark.usefixtures("small_blocks")
def test_a_json_key_absent_from_the_first_block_gets_a_note(read):
    table = read('{"a": 1.5}\n' * 20 + '{"a": 1, "b": 5}\n')
    assert table.columns == ["a"]
    assert "'b'" in table.notes[0]


def test_labels_and_ids_stay_as_written(read):
    table = read("id,kind,x\n007,000,1\n7,0,2\n", label="kind")
    assert (table.ids.tolist(), table.labels.tolist()) == (["007", "7"], ["000", "0"])


@pytest.mark.parametrize(
    "later",
    [
        "depth,extra,kind, width ,id\n6,x,c,5.5,3\n",
        "id;kind;Width;depth\n3;c;5,5;6\n",
        "3,c,5.5,6\n",
        '[{"depth": 6, "Width": 5.5, "id": "3", "kind": "c"}]',
    ],
)
def test_a_later_table_is_matched_to_the_model(read, fitted_on, later):
    table = read(later, fitted_on(TRAINING, label="kind"))
    assert table.rows.tolist() == [[5.5, 6]]
    assert (table.ids.tolist(), table.labels.tolist()) == (["3"], ["c"])


def test_unnamed_rows_need_the_right_width(read, fitted_on):
    manifest = fitted_on(TRAINING)
    assert read("5.5,6\n", manifest).rows.tolist() == [[5.5, 6]]
    with pytest.raises(InputError, match="has 3 columns of numbers; the model has 2"):
        read("5.5,6,7\n", manifest)


def test_an_array_must_have_exactly_the_feature_columns(read, fitted_on, tmp_path):
    np.save(tmp_path / "rows.npy", np.ones((3, 4)))
    with pytest.raises(InputError, match="has 4 columns of numbers; the model has 2"):
        read(tmp_path / "rows.npy", fitted_on(TRAINING))


def test_absent_columns_are_listed(read, fitted_on):
    with pytest.raises(InputError, match="lacks the model's columns 'Width', 'depth'"):
        read("a,b\n1,2\n", fitted_on(TRAINING))


def test_a_fit_without_a_header_remembers_positions(read, fitted_on):
    manifest = fitted_on("101,1,2,4\n205,3,4,2\n", id="1", label="4")
    table = read("309,5,6,2\n", manifest)
    assert (table.rows.tolist(), table.ids.tolist()) == ([[5, 6]], ["309"])
    located = table.locate(InputError("row 0, column 'x1' is missing.", row=0, column="x1"))
    assert str(located).endswith("table.csv, column '3' is missing.")


def test_an_unnamed_model_takes_any_table_of_its_width(read, fitted_on):
    manifest = fitted_on('v,n\n"[1, 2]",8\n')
    for later in ['n,v\n1,"[5, 6]"\n', '{"other": [5, 6]}', "name,a,b\nx,5,6\n", "5 6\n"]:
        assert read(later, manifest).rows.tolist() == [[5, 6]]


def test_the_model_remembers_the_reading_options(read, fitted_on):
    options = {"encoding": "cp1251", "decimal": ",", "na": ["gone"]}
    manifest = fitted_on("я;b\n1.234;5\n".encode("cp1251"), **options)
    assert_array_equal(read("я;b\n2.500;gone\n".encode("cp1251"), manifest).rows, [[2500, np.nan]])
    assert read("я,b\n2.500,1\n", manifest).rows.tolist() == [[2.5, 1]]
    thousands = 'a,b\n"1,234",5\n'
    assert read(thousands, fitted_on(thousands, decimal=".")).rows.tolist() == [[1234, 5]]


@pytest.mark.parametrize(
    ("names", "later", "rows"),
    [
        ("10,20,30", "10,20,30\n1,2,3\n", [[1, 2, 3]]),
        ("10,20,30", "30,note,10,20\n3,a,1,2\n", [[1, 2, 3]]),
        ("10,20,30", "10,20,31\n1,2,3\n", [[10, 20, 31], [1, 2, 3]]),
        ("1,2,3", "1,2,3\n4,5,6\n", [[4, 5, 6]]),
        ("1,2,3", "3,1,2\n4,5,6\n", [[3, 1, 2], [4, 5, 6]]),
    ],
)
def test_numeric_column_names_of_the_model_are_recognized_as_a_header(
    read, fitted_on, names, later, rows
):
    manifest = fitted_on(f"{names}\n4,5,6\n", header=True)
    assert read(later, manifest).rows.tolist() == rows
    assert read_body(later.encode(), "csv", manifest, max_rows=9).rows.tolist() == rows


def test_a_first_row_that_looked_like_a_header_stays_a_row(read, fitted_on):
    text = "0,1,2\n0.5,0.2,0.7\n"
    manifest = fitted_on(text, header=False)
    table = read(text, manifest)
    assert len(table) == 2
    assert "--header" in table.notes[0]
    assert len(read(text, manifest, header=True)) == 1
    assert len(read("a,b,c\n0.5,0.2,0.7\n", manifest)) == 1
    assert len(read(text, fitted_on("5,1,2\n", header=False))) == 1


@pytest.mark.parametrize(
    "later", ["a:b\n1.5:2\n", "1.5:2\n", "b:c:a\n2:x:1.5\n", "at,a,b\n12:30,1.5,2\n", "1.5\t2\n"]
)
def test_the_training_delimiter_is_tried_on_later_tables(read, fitted_on, later):
    manifest = fitted_on("a:b\n3:4\n", delimiter=":")
    assert read(later, manifest).rows.tolist() == [[1.5, 2]]
    assert read_body(later.encode(), "csv", manifest, max_rows=9).rows.tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    ("text", "options"),
    [("1,2,x|5\n3,4,y|6\n", {"delimiter": "|"}), ("1,5\n2,25\n", {"decimal": ","})],
)
def test_a_delimiter_that_was_overruled_is_not_guessed_again(read, fitted_on, text, options):
    assert_array_equal(read(text, fitted_on(text, **options)).rows, read(text, **options).rows)


@pytest.mark.parametrize("later", ["", "Width,depth\n", "[]"])
def test_no_rows_have_the_right_shape(read, fitted_on, later):
    assert read(later, fitted_on(TRAINING)).rows.shape == (0, 2)


def test_every_feature_that_looks_like_a_label_is_named(read, fitted_on):
    labels = ["anomaly", "Batch", "target", "is_fault", "y", *(f"class_{i}" for i in range(9))]
    names = [*(f"s{i}" for i in range(9)), "batch_temperature", *labels, "kind"]
    text = ",".join(names) + "\n" + "0.5," * 10 + "0,3,0.7,true," + "1," * 10 + "a\n"
    (note,) = read(text, label="kind").notes
    assert note.startswith(", ".join(map(repr, labels)) + " look like labels")
    assert "--label" in note
    assert "--drop" in note
    assert read(text, columns=["s*", "anomaly"]).notes == read(text, fitted_on(text)).notes == []


@pytest.mark.usefixtures("small_blocks")
def test_the_columns_of_an_embedding_keep_their_order_and_are_not_features(read, fitted_on):
    text = "u2,a,u1,b\n" + "1.5,2,3,4\n" * 20
    table = read(text, embedding=["u1", "u2"])
    assert (table.columns, table.embedding.tolist()) == (["a", "b"], [[3, 1.5]] * 20)
    assert read(text, embedding=["u*"]).embedding[0].tolist() == [1.5, 3]
    assert read(text).embedding is None
    assert read("b,a\n4,2\n", fitted_on(text, embedding=["u1,u2"])).rows.tolist() == [[2, 4]]


def test_an_embedding_may_be_a_column_of_vectors_or_an_array(read, fitted_on, tmp_path):
    np.savez(arrays := tmp_path / "a.npz", rows=[[1, 2, 3]], xy=[[8, 9]])
    for data in ('{"v": [1, 2, 3], "xy": [8, 9]}', arrays):
        table = read(data, embedding=["xy"])
        assert (table.rows.tolist(), table.embedding.tolist()) == ([[1, 2, 3]], [[8, 9]])
        assert table.columns is None
        assert read(data, fitted_on(data, embedding=["xy"])).rows.tolist() == [[1, 2, 3]]
