import datetime
import io
import random
import unicodedata
import zipfile

import openpyxl
import pytest

from tests.formats.samples import TABLE, TABLE_MEANS, load, meaning, refused

HEADER, *ROWS = [line.split(",") for line in TABLE.splitlines()]
HEAD = "state,action,next_state,probability,cost\n"


def joined(rows, separator=",", cell=str):
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def decimal_commas(rows):
    return [[*row[:3], *(cell.replace(".", ",") for cell in row[3:])] for row in rows]


def read(folder, content, **settings):
    return meaning(load(folder, "transitions", content, **settings))


SAVED = {
    **{name: TABLE.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "code page": TABLE.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", TABLE),
    "windows": TABLE.replace("\n", "\r\n") + "\x1a",
    "old mac": TABLE.replace("\n", "\r"),
    "tabs": joined([HEADER, *ROWS], "\t"),
    "semicolons": joined(decimal_commas([HEADER, *ROWS]), ";"),
    "quoted commas": joined(decimal_commas([HEADER, *ROWS]), ",", '"{}"'.format),
    "sep line": "sep=:\n" + joined([HEADER, *ROWS], ":"),
    "padded": joined([HEADER, *ROWS], ",", " {}\xa0".format),
    "heading": TABLE.replace(HEAD, "State,ACTION, Next State ,Probability,Cost (EUR)\n"),
    "reversed": joined(row[::-1] for row in [HEADER, *ROWS]),
    "titles": "Attack graph; state of May\n,,,,\n\n" + TABLE + "\n,,,,\nTotal,,,3,\n# end\n",
    "extra": joined([["source", *HEADER, "note"]] + [["x", *row, '"a\nb, c"'] for row in ROWS]),
    "header again": TABLE + HEAD,
    "percent": TABLE.replace("0.75", "75%").replace("0.125", "12.5 %").replace("0.25", "1/4"),
    "percent heading": joined(
        [[*HEADER[:3], "probability (%)", "cost"]]
        + [[*row[:3], float(row[3]) * 100, row[4]] for row in ROWS]
    ),
    "thousands": TABLE.replace("1250", '"1,250"'),
    "german thousands": joined(decimal_commas([HEADER, *ROWS]), ";").replace("1250", "1.250 €"),
    "cost once": TABLE.replace("0.25,2.5", "0.25,").replace("1,0\n", "1\n"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_means_the_same_however_it_was_saved(tmp_path, name):
    assert read(tmp_path, SAVED[name]) == TABLE_MEANS


def test_the_order_of_rows_changes_no_bit(tmp_path):
    rng = random.Random(0)
    rows = [
        [f"s{i}", a, f"s{j % 5}", 0.142857, 1] for i in range(12) for a in "xy" for j in range(7)
    ]
    graphs = [
        load(tmp_path, "transitions", joined([HEADER, *rng.sample(rows, len(rows))]))
        for _ in range(2)
    ]
    assert graphs[0].states == graphs[1].states == [f"s{i}" for i in range(12)]
    assert (graphs[0].transitions != graphs[1].transitions).nnz == 0


@pytest.mark.parametrize("third", ["0.333333", "0.333", "33.3%"])
def test_rounded_rows_are_rescaled(tmp_path, third):
    graph = load(tmp_path, "transitions", HEAD + "".join(f"a,x,{s},{third},0\n" for s in "abc"))
    assert graph.transitions.data == pytest.approx([1 / 3] * 3, abs=1e-15)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,x,b,0.5,0\na,x,c,0.3,0", r"t.csv: rows 2, 3 \(action 'x' in state 'a'\).* sum to 0.8"),
        ("a,x,b,0.5,0\na,x,c,0.499,0", "sum to 0.999"),
        ("a,x,b,1,0\na,x,b,1,0", "rows 2, 3 .* stands twice"),
        ("a,x,b,0.5,1\na,x,c,0.5,2", "cost is both 1 and 2"),
        ("a,x,b,0.5,0\n,,c,0.5,0", "row 3 has no state"),
        ("a,x,b,,0", "row 2 has no probability"),
        ("a,x,b,NaN,0", "row 2: the probability is 'NaN'"),
        ("a,x,b,70,0", "25%"),
        ("a,x,b,1,-1", "row 2: the cost is '-1'"),
        ("a,x,b,1,1_0", "the cost is"),
        ("a,x,b,1,0,5", "row 2 has 6 cells"),
        ("a,x,#N/A,1,0", "spreadsheet's error"),
        ("a,x,b,1,0\nb;x;c;1;0", "row 3 has another separator"),
        ('a,x,"b,1,0\nb,x,c,1,0\nc,x,d",1,0', "row 2 has a quote"),
        ("", "no rows"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, rows, message):
    with refused(message):
        read(tmp_path, HEAD + rows)


@pytest.mark.parametrize(
    ("header", "message"),
    [("state;action;nxt;probability", "no column 'next_state'"), (HEAD[:-1] + ",Cost", "two col")],
)
def test_a_faulty_header_is_refused(tmp_path, header, message):
    with refused(message):
        read(tmp_path, header + "\n")


def test_an_ambiguous_cost_needs_the_decimal_mark(tmp_path):
    table = HEAD.replace(",", ";") + "a;x;b;1;1.250\n"
    with refused("row 2: the cost '1.250' is ambiguous"):
        read(tmp_path, table)
    assert read(tmp_path, table, decimal=".")["a", "x"][0] == 1.25
    assert read(tmp_path, table, decimal=",")["a", "x"][0] == 1250


@pytest.mark.parametrize(
    ("name", "page"), [("Сервер", "cp1251"), ("Łódź", "cp1250"), ("網", "gbk")]
)
def test_other_code_pages_need_their_name(tmp_path, name, page):
    table = f"{HEAD}{name},x,b,1,0\n".encode(page)
    with refused("line 2 .* encoding"):
        read(tmp_path, table)
    assert (name, "x") in read(tmp_path, table, encoding=page)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (TABLE.encode("cp1252"), "Windows-1252"),
        (HEAD + "a,x,b,0.5,0\na,x,b,0.5,0\n", "added up"),
        (HEAD + "a,x,Web,1,0\nweb,x,b,1,0\n", "'Web' and 'web'"),
        (TABLE.replace("phish,Büro", "phish,Buro."), "'Buro.' and 'Büro'"),
        (TABLE.replace("cost", "kosten"), "ignored the column 'kosten'"),
        (TABLE + "Checked in May\n", "row 7"),
    ],
)
def test_a_doubtful_reading_is_announced(tmp_path, caplog, table, warning):
    read(tmp_path, table)
    assert warning in caplog.text


def workbook(change=lambda book, sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Graph")
    for row in [["Our network"], [], HEADER, *([*r[:3], *map(float, r[3:])] for r in ROWS)]:
        sheet.append(row)
    for cell, value, style in [("A4", 7, "000"), ("C7", 1.1, "0.00"), ("D4", 0.75, "0%")]:
        sheet[cell], sheet[cell].number_format = value, style
    change(book, sheet)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_keeps_names_as_shown(tmp_path):
    assert read(tmp_path, workbook()) == TABLE_MEANS


def test_two_sheets_with_tables_need_a_choice(tmp_path):
    book = workbook(lambda book, sheet: book.copy_worksheet(sheet))
    with refused("both hold a table"):
        read(tmp_path, book)
    assert read(tmp_path, book, sheet="Graph") == TABLE_MEANS


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("E6", "=1+1", "row 6: the cost is a formula"),
        ("C6", datetime.date(2020, 10, 1), "row 6: the next_state has been turned into the date"),
        ("C6", "#REF!", "the error #REF!"),
    ],
)
def test_a_cell_that_excel_spoilt_is_refused(tmp_path, cell, value, message):
    with refused(message):
        read(tmp_path, workbook(lambda book, sheet: sheet.__setitem__(cell, value)))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("decoyjax.formats.table.workbook.MAX_FILE_BYTES", 10**5)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 10**6)
    with refused("unpacked bytes"):
        read(tmp_path, packed.getvalue())
