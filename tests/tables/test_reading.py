import csv
import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from botorch_sparsekg._tables import Column, files, grid
from botorch_sparsekg._tables.cells import Cells
from botorch_sparsekg._tables.columns import is_number
from botorch_sparsekg._tables.delimited import read_delimited
from botorch_sparsekg._tables.notation import plain_numbers
from botorch_sparsekg._tables.reading import read_table

ROWS = [
    ["solvent", "heat °C", "bar", "yield"],
    ["N#CC", 20.5, 1200, 12.5],
    ["None", 40, 900, None],
    [None, 20.5, 1200, -3.25],
    ["None", 1.125, 15000, 1045.5],
]


def text(delimiter=",", spell=str, rows=ROWS):
    def cell(value):
        return "" if value is None else value if isinstance(value, str) else spell(value)

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def workbook(*sheets, merge=None):
    book = Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"plate {number}")
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z:
        z.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, target="yield", **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, target, **options)

    return read


SAVED = {
    "clean": text(),
    "tabs": text("\t"),
    "gzip": gzip.compress(text().encode()),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "old mac": text().replace("\n", "\r"),
    "decimal comma": text(";", lambda x: str(x).replace(".", ",")),
    "quoted decimal comma": text(",", lambda x: f'"{x}" '.replace(".", ",")),
    "thousands commas": text("\t", "{:,}".format),
    "thousands points": text(";", lambda x: f"{x:,}".translate(str.maketrans(",.", ".,"))),
    "thousands spaces": text(";", lambda x: f"{x:,}".translate(str.maketrans(",.", "\xa0,"))),
    "minus sign": text().replace("-", "−"),
    "title": "Screen A\nTarget,yield\n,,,\n" + text(),
    "separator line": "sep=;\n" + text(";"),
    "empty rows": text().replace("\n", "\r\n,,,\r\n \r\n"),
    "spaces": text(" , "),
    "last cell left off": text().replace("900,", "900"),
    "NA from R": text().replace("900,", "900,NA"),
    "trailing separator": text().replace("\n", ",\n"),
    "index": text(rows=[[i - 1 if i else None, *row] for i, row in enumerate(ROWS)]),
    "xlsx": workbook(ROWS),
    "xlsx offset": workbook([["notes"]], [["Title"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, form):
    table = read(SAVED[form], " YIELD")
    assert table.encoding.columns == (
        Column("solvent", ("(blank)", "N#CC", "None")),
        Column("heat °C"),
        Column("bar"),
    )
    expected = [[1, 20.5, 1200], [2, 40, 900], [0, 20.5, 1200], [2, 1.125, 15000]]
    assert table.encoding.values.tolist() == expected
    np.testing.assert_array_equal(table.outcomes, [12.5, np.nan, -3.25, 1045.5])
    assert table.row(1) == {"solvent": "None", "heat °C": "40", "bar": "900", "yield": ""}


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Éther de pétrole", "cp1252"),
        ("Уксусная кислота", "cp1251"),
        ("乙酸乙酯和二氯甲烷", "gbk"),
        ("酢酸エチルとメタノール", "cp932"),
        ("아세트산 에틸 용액", "cp949"),
    ],
)
def test_a_code_page_is_detected_and_reported(read, word, encoding):
    table = read(f"a,yield\n{word},1\nx,2\n{word},\n".encode(encoding))
    assert table.row(0)["a"] == word
    assert "--encoding" in table.notes[0]


def test_one_word_far_down_settles_the_code_page(read):
    table = read(("a,yield\n" + "x,1\n" * 500 + "Уксусная кислота,\nx,2\n").encode("cp1251"))
    assert table.row(500)["a"] == "Уксусная кислота"


def test_categories_keep_their_commas_beside_decimal_commas(read):
    table = read("sites;a;yield\n1,2,3;0,5;1\n1,2,4;1,5e3;\n1,3,5;-,25;2,5\n1,2,3;2;\n")
    assert table.encoding.columns[0] == Column("sites", ("1,2,3", "1,2,4", "1,3,5"))
    assert table.encoding.values[:, 1].tolist() == [0.5, 1500, -0.25, 2]
    with pytest.raises(ValueError, match="'1,234,567' does not fit the decimal comma"):
        read("a;yield\n0,5;1\n1,234,567;2,5\n")


def test_options_settle_what_the_file_leaves_open(read):
    assert read("a;yield\n1,200;1\n", decimal=",").row(0)["a"] == "1.2"
    assert read("a;yield\n1,200;1\n", decimal=".").row(0)["a"] == "1200"
    assert read("a,yield\nłuk,1\n".encode("cp1250"), encoding="cp1250").row(0)["a"] == "łuk"
    assert len(read(workbook(ROWS, ROWS[:2]), sheet="Plate 1").outcomes) == 1
    table = read('a,b,c,yield\n007,"1,2",x,1.5\n7,"1,4",y,\n', categorical=["a,b"], ignore=["C"])
    assert table.encoding.columns == (Column("a", ("007", "7")), Column("b", ("1,2", "1,4")))


def test_identifiers_keep_their_spelling_where_numbers_do_not(read):
    table = read("id,a,spare,yield\n007,007,,1\n008,1.50,,\n010,2e1,,\n")
    assert table.row(0) == {"id": "007", "a": "7", "spare": "", "yield": "1"}
    names = read("sample,yield\n007,1\n008,\n010,\n").encoding.columns
    assert names == (Column("sample", ("007", "008", "010")),)


def test_percentages_are_numbers(read):
    assert read("a,yield\n1,45%\n2,7.5 %\n").outcomes.tolist() == [45, 7.5]


def test_noise_may_be_blank_and_is_no_feature(read):
    table = read("a,sd,yield\n1,0.5,3\n2,,4\n", noise="SD")
    np.testing.assert_array_equal(table.noise_sd, [0.5, np.nan])
    assert table.encoding.columns == (Column("a"),)


def test_jottings_beside_the_table_are_no_feature(read):
    table = read(workbook([ROWS[0], [*ROWS[1], None, 17], *ROWS[2:]]))
    assert list(table.encoding.skipped.values()) == ["no name"]


def test_a_merged_cell_applies_to_each_of_its_rows(read):
    table = read(workbook(ROWS, merge="A3:A4"))
    assert [table.row(i)["solvent"] for i in range(4)] == ["N#CC", "None", "None", "None"]


def test_rows_far_below_the_header_are_read_like_the_first(read):
    rows = [ROWS[0], *ROWS[1:] * 40, ["N-méthyl-2-pyrrolidone, dry", 1, 2, None]]
    comma = text(";", lambda x: str(x).replace(".", ","), rows).replace("900;", "900")
    for content in (comma, workbook(rows)):
        table = read(content)
        np.testing.assert_array_equal(table.encoding.values[156:160], table.encoding.values[:4])
        np.testing.assert_array_equal(table.outcomes[156:160], [12.5, np.nan, -3.25, 1045.5])
        assert table.row(160)["solvent"] == "N-méthyl-2-pyrrolidone, dry"
    assert read(workbook(rows, merge="A159:A160")).row(158)["solvent"] == "None"
    with pytest.raises(ValueError, match=r"Row 161 \(line 163\) has 5 cell"):
        read(comma + "a;1;2;3;4\n")
    with pytest.raises(ValueError, match="Row 161 .* 'bar': 'n/a' is not a number"):
        read(comma + "a;1;n/a;3\n")


def test_categories_that_differ_only_in_case_are_pointed_out(read):
    assert "Row 1, column 'a': 'thf' and 'THF'" in read("a,yield\nTHF,1\nthf,\nTHF,2\n").notes[0]


REFUSED = [
    (text().replace("900", "n/a"), r"Row 1 \(line 3\), column 'bar': 'n/a' is not a number"),
    ("T\n\n" + text().replace("900", ""), r"Row 1 \(line 5\), column 'bar': the cell is blank"),
    (text().replace("12.5", "failed"), "Row 0 .* 'yield': 'failed' is not a finite"),
    (text().replace("12.5", "1e999"), "Row 0 .* 'yield': '1e999' is not a finite"),
    (text().replace("12.5", "12%"), "Row 0 .* 'yield': '12%' has a percent sign"),
    (text().replace("900", "10²"), "'10²' is not a number"),
    (text().replace("12.5", "12,5"), r"Row 0 \(line 2\) has 5 cell"),
    (text(";").replace("12.5", "12,5"), "Row 0 .* '12,5' does not fit the decimal point"),
    ("a;yield\n1,200;1\n", "--decimal"),
    (text().replace("N#CC", '"N#CC'), "Line 2 .* unmatched quote"),
    (text().replace("N#CC", "C" * 131_073), "Line 2 .* larger than field limit"),
    (text() + "Source: lab book\n", r"Row 4 \(line 6\) has 1 cell"),
    (text() + "Total,82.125,18300,1054.75\n", "Row 4 .* looks like a summary"),
    (text().replace("yield", "yeild"), "no column 'yield'. Did you mean 'yeild'"),
    (text().replace("bar", "solvent"), "More than one column is called 'solvent'"),
    ("a,yield\néééé,1\n".encode() + b"\xe9,2\n", "Line 3 holds a byte"),
    ("", "empty"),
    ("a,yield\n", "no rows"),
    ("yield\n1\n", "needs a column of features"),
    (bytes(range(128)) * 9, "not a table"),
    (SAVED["gzip"][:-12], "gzip file is damaged"),
    (SAVED["xlsx"][:-40], "cannot be read as an xlsx"),
    (zipped("a.csv", text()), "cannot be read as an xlsx"),
    (b"\xd0\xcf\x11\xe0" + bytes(500), "Save it as xlsx"),
    (workbook(ROWS, ROWS), "--sheet"),
    (workbook([*ROWS, ["a", 1, 2, "#DIV/0!"]]), r"Row 4 \(sheet row 6\).*'#DIV/0!'"),
    (workbook([*ROWS, ["a", 1, 2, "=B6*2"]]), "D6 holds a formula"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_an_ambiguous_or_damaged_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "heat °C", "ignore": ["heat °C"]}, "only one of"),
        ({"noise": "yield"}, "only one of"),
        ({"noise": "yield", "target": "bar"}, "Row 2 .* cannot be negative"),
        ({"encoding": "martian"}, "not a known encoding"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_options_that_cannot_apply_are_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(text(), **options)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: "a,yield\n" + "1,\n" * (grid.MAX_ROWS + 1), "100,000 rows"),
        (lambda: gzip.compress(b"a,yield\n" + b"1,2\n" * 3_000_000, 1), "100,000 rows"),
        (lambda: "yield" + ",a" * grid.MAX_COLUMNS, "5,100 columns"),
        (lambda: "yield" + ",a" * 999 + "\n1" * 26_000, "25,000,000 cells"),
        (lambda: zipped("xl/sharedStrings.xml", bytes(101_000_000)), "100 MB"),
    ],
)
def test_a_table_beyond_a_limit_is_refused(read, make, limit):
    with pytest.raises(ValueError, match=f"too large: the limit is {limit}"):
        read(make())


def test_unpacking_stops_at_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_MEGABYTES", 1)
    with pytest.raises(ValueError, match="the limit is 1 MB"):
        read(gzip.compress(b"a" * 20_000_000, 1)[:-100])  # The damaged end is never reached.


@given(st.lists(st.integers(-(10**10), 10**10), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_grouped_numbers_are_read_in_either_notation(cents, marks):
    written = [f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents]
    columns, decimal = plain_numbers({"x": Cells.of(written)}, None, ";")
    assert decimal == marks[1]
    assert list(map(float, columns["x"])) == [n / 100 for n in cents]


@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_any_float_survives_a_decimal_comma(values):
    written = ["" if x is None else repr(x).replace(".", ",") for x in values]
    columns, _ = plain_numbers({"x": Cells.of(written)}, ",", ";")
    assert [None if cell == "" or np.isnan(cell) else cell for cell in columns["x"]] == values


@pytest.mark.parametrize("repeats", [1, 2_500])
@given(st.lists(st.text("0123456789.eE+-_nai ", max_size=4), min_size=1, max_size=5))
def test_a_column_is_read_as_floats_exactly_when_each_cell_is_a_plain_number(repeats, written):
    expected = [float(cell) if is_number(cell) else np.nan for cell in written]
    plain = [np.isfinite(x) for x, cell in zip(expected, written, strict=True) if cell]
    values = Cells.of(written * repeats).floats(".")
    if plain and all(plain):
        np.testing.assert_array_equal(values, expected * repeats)
    else:
        assert values is None


def test_a_long_column_keeps_every_digit_and_every_blank():
    rng = np.random.default_rng(0)
    expected = rng.normal(size=5_000) * 10.0 ** rng.integers(-320, 300, 5_000)
    expected[[0, 1, 70, 71, 72, -1]] = np.nan
    written = ["" if np.isnan(x) else repr(x) for x in expected.tolist()]
    np.testing.assert_array_equal(Cells.of(written).floats("."), expected)


@pytest.mark.parametrize("cell", ["10-20", "1.2.3", "1e", "1e+", "-", ".", "1e999", "9" * 400])
def test_one_odd_cell_keeps_a_long_column_as_text(cell):
    assert Cells.of(["1"] * 5_000 + [cell]).floats(".") is None


CELL = st.text('a1é,;" \n\r', max_size=4).map(str.strip).filter(lambda cell: '" ' not in cell)


@given(st.lists(st.lists(CELL, min_size=1, max_size=4).filter(any), min_size=1), st.integers(1, 70))
def test_columns_hold_what_the_csv_module_wrote(rows, repeats):
    rows = [["a", "b", "c", "yield"], *(row for row in rows[:3] for _ in range(repeats))]
    csv.writer(buffer := io.StringIO()).writerows(rows)
    found = read_delimited(buffer.getvalue().encode(), "yield", None)
    for j in range(4):
        assert found.column(j, 1).array().tolist() == [[*r, "", "", ""][j] for r in rows[1:]]


def test_lines_are_counted_past_a_cell_that_spans_several(read):
    with pytest.raises(ValueError, match=r"Row 1 \(line 5\)"):
        read('a,yield\n"one\ntwo\nthree",1\nx,failed\n')
