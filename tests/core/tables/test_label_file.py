"""--label-file: labels from a second file."""

from unittest.mock import Mock

import numpy as np
import pytest

from eigenmap import InputError
from eigenmap.tables import ReadOptions, read_batches
from eigenmap.tables.formats import delimited

TRAINING = "id,kind,Width,depth\n7,a,1.5,2\n9,b,3.5,4\n"


@pytest.mark.parametrize(
    ("name", "content", "label"),
    [
        ("meta.tsv", '"so\n000\n', None),
        ("meta.tsv", 'word\n"so\n000\n\n', None),
        ("meta.csv", 'word\n"""so"\n000\n', None),
        ("meta.csv", 'n,word\n1,"""so"\n2,000\n', "word"),
    ],
)
def test_labels_from_a_second_file(read, save, name, content, label):
    table = read("1,2\n3,4\n", label_file=save(content, name), label=label)
    assert table.labels.tolist() == ['"so', "000"]


def test_a_quoted_label_keeps_its_line_break(read, save):
    table = read("1,2\n3,4\n", label_file=save('"a\nb"\r\nc\r\n\r\n', "y.csv"))
    assert table.labels.tolist() == ["a\nb", "c"]


@pytest.mark.parametrize("name", ["y.txt", "y.dat"])
@pytest.mark.parametrize("header", ["", "kind\n"])
def test_the_label_of_an_empty_row_is_dropped(read, save, name, header):
    table = read("1,2\n3,4\n,\n5,6\n,\n", label_file=save(header + "7\n8\n9\n6\n", name))
    assert table.labels.tolist() == ["7", "8", "6"]
    assert any("'kind', was taken as a header" in note for note in table.notes) == bool(header)
    assert "the data has 1 row of nothing but delimiters" in table.notes[-1]


def test_too_few_labels_for_the_empty_rows_are_refused(read, save):
    with pytest.raises(InputError, match="2 labels, but the data has 3 rows, counting 1 row of"):
        read("1,2\n,\n5,6\n", label_file=save("a\nb\n", "y.txt"))


def test_na_blanks_the_labels_of_a_second_file(read, save, fitted_on):
    rows, labels = save("1,2\n3,4\n", "x.csv"), save("NA\nb\n", "y.txt")
    assert read(rows, label_file=labels).labels.tolist() == ["NA", "b"]
    assert read(rows, label_file=labels, na=["NA"]).labels.tolist() == ["", "b"]
    manifest = fitted_on(rows, na=["NA"])
    assert read(rows, manifest, label_file=labels).labels.tolist() == ["", "b"]
    (batch,) = read_batches(rows, manifest, ReadOptions(label_file=labels))
    assert batch.labels.tolist() == ["", "b"]


def test_notes_and_errors_about_a_label_file_name_it(read, save):
    table = read("1,2\n", label_file=save("é\n".encode("cp1252"), "y.txt"))
    assert "y.txt is not UTF-8" in table.notes[0]
    with pytest.raises(InputError, match=r"y\.gz, which is damaged"):
        read("1,2\n", label_file=save(b"\x1f\x8b\x08", "y.gz"))


def test_a_label_file_needs_one_label_per_row(read, save, tmp_path):
    np.save(tmp_path / "y.npy", [4, 5, 6])
    assert read("1\n5\n3\n", label_file=tmp_path / "y.npy").labels.tolist() == ["4", "5", "6"]
    with pytest.raises(InputError, match="has 3 labels, but the data has 2 rows"):
        read("1\n2\n", label_file=tmp_path / "y.npy")
    with pytest.raises(InputError, match="choose the labels with --label"):
        read("1\n2\n", label_file=save("a\tb\nc\td\ne\tf\n", "meta.tsv"))


@pytest.mark.usefixtures("small_blocks")
def test_batches_keep_inner_empty_rows_and_their_labels_in_step(save, fitted_on):
    manifest = fitted_on("a,b\n1,2\n")
    path = save("a,b\n1,2\n" + ",\n" * 50 + "\n3,4\n" + ",\n" * 50)
    options = ReadOptions(label_file=save("".join(f"{i}\n" for i in range(52)), "labels.txt"))
    batches = list(read_batches(path, manifest, options))
    assert len(batches) > 1
    assert np.concatenate([b.empty for b in batches]).tolist() == [False, *[True] * 50, False]
    assert (batches[-1].rows[-1].tolist(), batches[-1].labels[-1]) == ([3, 4], "51")


@pytest.mark.parametrize("text", ["a,b\n1,2\n,\n3,4\n", 'v\n"[1, 2]"\n""\n"[3, 4]"\n'])
def test_a_table_with_a_label_file_is_parsed_once(read, save, monkeypatch, text):
    parse = Mock(wraps=delimited._blocks)
    monkeypatch.setattr(delimited, "_blocks", parse)
    table = read(text, label_file=save("p\nq\nr\n", "y.txt"))
    assert (table.rows.tolist(), table.labels.tolist()) == ([[1, 2], [3, 4]], ["p", "r"])
    assert parse.call_count == 1
