"""One small table, saved as people and programs save it."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from eigenmap import InputError

PLAIN = "kind,größe,mass\ncafé,1.5,1200\ntea,-0.25,30\ncafé,3,45000\n"
ROWS = [[1.5, 1200], [-0.25, 30], [3, 45000]]
BARE = "1.5,1200\n-0.25,30\n3,45000\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


FORMS = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "CRCRLF": PLAIN.replace("\n", "\r\r\n"),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"unmarked {name}": PLAIN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "bzip2 -1": bz2.compress(PLAIN.encode(), 1),
    "xz": lzma.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "zip": zipped(PLAIN),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned spaces": PLAIN.replace(",", "    ").replace("tea", " tea"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": PLAIN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
    "thousands commas": PLAIN.replace("1200", '"1,200"').replace("45000", '"45,000.00"'),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("45000", "45.000"),
    "thousands spaces": EUROPEAN.replace("1200", "1 200").replace("45000", "45\u202f000"),
    "symbols": PLAIN.replace("-0.25", "\u221225%")
    .replace("1200", "$1200")
    .replace(",3,", ",+3E0,"),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Harvest, 2024 season\n\n" + PLAIN.replace(",", ";"),
    "padded title": "Harvest,,\n,,\n" + PLAIN,
    "comments": "# by a logger, version 2\n# rate: 5\n" + PLAIN,
    "commented header": "# " + PLAIN,
    "empty rows": "\n" + PLAIN.replace("\ntea", "\n\n,,\n  \ntea") + ",,\n,,\n\n",
    "empty last columns": PLAIN.replace("\n", ",,\n"),
    "header ends in a comma": PLAIN.replace("mass", "mass,"),
    "rows end in a comma": PLAIN.replace("0\n", "0,\n"),
    "one row ends in a comma": PLAIN.replace("30\n", "30,\n"),
    "stray spaces": PLAIN.replace(",", " , ").replace("tea", ' "tea"').replace('" ,', '",'),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "pandas index": "".join(
        f"{i},{row}\n" for i, row in zip(["", 0, 1, 2], PLAIN.split(), strict=True)
    ),
    "R write.table": "kind größe mass\n1 café 1.5 1200\n2 tea -0.25 30\n3 café 3 45000\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_dialect_gives_the_same_table(read, form):
    table = read(FORMS[form], label="KIND")
    assert table.columns == ["größe", "mass"]
    assert table.rows.tolist() == ROWS
    assert table.labels.tolist() == ["café", "tea", "café"]


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        BARE.replace(",", " "),
        BARE.replace(",", ";").replace(".", ","),
        "1,5 1200,0\n-0,25 30,0\n3,0 45000,0\n",
        "Harvest\n" + BARE,
        "# taken in May\n" + BARE.replace(",", "\t"),
    ],
)
def test_a_first_row_of_numbers_is_a_row(read, text):
    table = read(text)
    assert table.columns is None
    assert table.rows.tolist() == ROWS


def test_a_headerless_first_row_keeps_its_label_and_missing_values(read):
    table = read("a,?,,4\nb,1,2,3\nc,4,5,6\n", label="1")
    assert table.labels.tolist() == ["a", "b", "c"]
    assert_array_equal(table.rows[0], [np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("0,1,2", "0.5,0.2,0.7"),
        ("0,1,2,3", "9,4,7,1"),
        (",0,1", "0,5,3"),
        ("country,2019,2020,2021", "Peru,5,3,8"),
        (",".join(map(str, range(400, 420, 2))), ",".join("3141592653")),
    ],
)
def test_names_may_be_numbers(read, header, row):
    table = read(f"{header}\n{row}\n{row}\n")
    assert len(table) == 2
    assert table.columns[-1] == header.split(",")[-1]


def test_the_header_flag_overrules(read):
    assert read("5,3\n1,2\n4,4\n", header=True).columns == ["5", "3"]
    assert len(read("0,1,2\n0.5,0.2,0.7\n", header=False)) == 2


def test_one_column(read):
    assert read("x\n1.5\n2\n").rows.tolist() == [[1.5], [2]]
    assert read("x\n1,5\n2,25\n").rows.tolist() == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", decimal=",").rows.tolist() == [[1.5], [2.25]]
    assert read("1.5\n2\n").rows.tolist() == [[1.5], [2]]


@pytest.mark.parametrize("word", ["", "NA", "?", "nan", "N/A", "null", " NaN ", "#N/A"])
def test_words_for_missing(read, word):
    assert_array_equal(read(f"a,b\n1,{word}\n2,3\n").rows, [[1, np.nan], [2, 3]])


def test_na_adds_a_word_and_blanks_a_label(read):
    table = read("a,kind\nn.d.,n.d.\n2,NA\n3,\n", na=["n.d."], label="kind")
    assert_array_equal(table.rows, [[np.nan], [2], [3]])
    assert table.labels.tolist() == ["", "NA", ""]


def test_a_code_page_is_named_or_noted(read):
    content = "длина,b\n1,2\n".encode("cp1251")
    assert read(content, encoding="cp1251").columns == ["длина", "b"]
    assert "--encoding" in read(content).notes[0]


def test_an_ambiguous_decimal_mark_is_an_error(read):
    text = "a;b\n1.234;5\n2.500;6\n"
    with pytest.raises(InputError, match=r"line 2 .* '1\.234'.*--decimal"):
        read(text)
    assert read(text, decimal=",").rows[0, 0] == 1234
    assert read(text, decimal=".").rows[0, 0] == 1.234
    assert read(text.replace(";", ",")).rows[0, 0] == 1.234


@pytest.mark.usefixtures("small_blocks")
def test_the_decimal_mark_cannot_change_part_way(read):
    with pytest.raises(InputError, match=r"line 32 .* decimal mark"):
        read("a\tb\n" + "1.234\t5\n" * 30 + "1,5\t5\n")


def test_a_row_of_totals_gets_a_note(read):
    assert "line 5" in read(PLAIN + "Total,4.25,46230\n").notes[0]


def test_a_lone_quotation_mark_in_a_tsv_is_text(read):
    table = read('word\tx\n"\t1\nsaid\t2\n"so\t3\n', label="word")
    assert table.labels.tolist() == ['"', "said", '"so']


@pytest.mark.parametrize("units", [",°C,kPa", "-,[m/s],(kg)", "name,degC,-", "text,mm,counts"])
def test_a_row_of_units_is_skipped_with_a_note(read, fitted_on, units):
    text = PLAIN.replace("mass\n", f"mass\n{units}\n")
    for table in (read(text), read(text, fitted_on(PLAIN))):
        assert (table.columns, table.rows.tolist()) == (["größe", "mass"], ROWS)
        assert "row of units" in table.notes[0]
        assert table.place(0).startswith("line 3 ")


def test_a_first_row_of_other_words_is_not_taken_for_units(read):
    with pytest.raises(InputError, match=r"line 2 .* 'error'"):
        read("a,b\nerror,error\n1,2\n3,4\n")
    assert len(read("unit,a\nkg,NA\nm,2\n")) == 2


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("column", [0, 1, 2])
@pytest.mark.parametrize("end", [11, 16])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_two_stray_quotation_marks_do_not_swallow_rows(read, column, end, delimiter):
    rows = [[f"{i}.5", "2"] for i in range(40)]
    for number, row in enumerate(rows):
        row.insert(column, {10: '"big', end: 'pipe5"'}.get(number, "plain"))
    with pytest.raises(InputError, match=f"lines 12 to {end + 2} of .* look like rows"):
        read("\n".join(map(delimiter.join, ["abc", *rows])))


@pytest.mark.parametrize("layout", ['"{}",1.5,2', '1.5,"{}",2', '1.5,2,"{}"'])
@pytest.mark.parametrize("text", ["Dear all,\nyes, no, maybe\nBye", "a,b,c\nd,e,f", "1\n2\n3"])
def test_a_true_multi_line_text_is_one_cell(read, layout, text):
    header = layout.format("text").replace("1.5", "a").replace("2", "b")
    table = read(f"{header}\n{layout.format(text)}\n{layout.format('x')}\n", text="text")
    assert (table.rows.tolist(), table.texts.tolist()) == ([[1.5, 2]] * 2, [text, "x"])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("first", ["1", "1.5"])
@pytest.mark.parametrize(
    ("cell", "value"), [("2.5", 2.5), ("NA", np.nan), ("", np.nan), ("50%", 0.5), (" 7 ", 7)]
)
def test_later_blocks_follow_the_rules_of_the_first(read, first, cell, value):
    table = read("id,a,b\n" + f"007,{first},2\n" * 30 + f"008,{cell},2\n" + " , , \n")
    assert_array_equal(table.rows[-2:], [[float(first), 2], [value, 2]])
    assert table.ids[-2:].tolist() == ["007", "008"]


@pytest.mark.parametrize("title", ["", "Results\n\n", "# made today\n"])
def test_every_row_may_start_with_a_hash(read, title):
    table = read(title + "kind,col 0\n#,0.5\n#ff0000,2\n", label="kind")
    assert (table.labels.tolist(), table.rows.tolist()) == (["#", "#ff0000"], [[0.5], [2]])


def test_a_tsv_with_an_empty_first_column_has_two(read):
    assert read("kind\tx\n\t0.5\n", label="kind").columns == ["x"]


@pytest.mark.parametrize(
    ("cell", "label"), [('"<\n#01"', "<\n#01"), ('"1;"" <"', '1;" <'), ('"\t\n=\t"', "=")]
)
def test_a_quoted_cell_does_not_mislead_the_dialect(read, cell, label):
    table = read(f"col 0\tkind\tcol 1\n0,5\t{cell}\t0,5\n0,0\t#\t0,0\n", label="kind")
    assert table.labels.tolist() == [label, "#"]
