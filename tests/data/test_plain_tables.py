import datetime
import gzip
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook
from openpyxl.chart import LineChart, Reference

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError
from bayesmort.data.lists.plain import read_rows
from bayesmort.data.lists.yield_curves import read_yield_curve

HEADER = ["year", "age", "deaths", "exposure"]


def book_of(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("mark", ",;\t|")
def test_rows_keep_their_line_numbers(write, mark, encoding):
    text = 'Members, 2024\r\n\r\nname#pension\r\n"Müller, A."# 1200 \r\n#\r\nNg#900\r\n'
    table = read_rows(write("members.csv", text.replace("#", mark), encoding))
    assert table.cells[1:].tolist() == [["name", "pension"], ["Müller, A.", "1200"], ["Ng", "900"]]
    assert table.lines.tolist() == [1, 3, 4, 6]
    assert table.place(3) == "members.csv, line 6"


def test_decimal_commas_a_declared_separator_and_gzip(write):
    for content in (b"a;b\n1,5;2,5\n", b"sep=;\na;b\n1,5;2,5\n", gzip.compress(b"a;b\n1,5;2,5")):
        assert read_rows(write("t.csv", content)).cells.tolist() == [["a", "b"], ["1,5", "2,5"]]


def test_a_workbook_keeps_its_types(tmp_path):
    born = datetime.date(1950, 2, 1)
    book_of(Notes=[["Read me"]], List=[[], ["born", "pension"], [born, 12.5]]).save(
        tmp_path / "b.xlsx"
    )
    with pytest.warns(DataWarning, match="sheet 'List' of b.xlsx, and not 'Notes'"):
        table = read_rows(tmp_path / "b.xlsx")
    assert (table.cells[1].tolist(), table.lines[1]) == ([born, 12.5], 3)
    assert read_rows(tmp_path / "b.xlsx", "notes").cells.tolist() == [["Read me"]]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_does_not_beat_a_visible_one(tmp_path, state):
    path = tmp_path / "book.xlsx"
    book = book_of(Old=[[1, 0.01]], New=[[1, 0.04]])
    book.active, book["Old"].sheet_state = 1, state
    book.save(path)
    with pytest.warns(DataWarning, match=r"not 'Old' \(hidden\)"):
        assert read_yield_curve(path) == {1: 0.04}
    book = book_of(Old=[HEADER, [1999, 60, 1, 10]], New=[HEADER, [2000, 60, 4, 10]])
    book.active, book["Old"].sheet_state = 1, state
    book.save(path)
    assert read(path).deaths.item() == 4
    assert "hidden sheets of book.xlsx: 'Old'" in read(path).attrs["notes"]
    assert read(path, sheets={"data": "Old"}).deaths.item() == 1


def test_a_leading_chart_does_not_hide_the_curve(tmp_path):
    book, chart = book_of(Curve=[["term", "rate"], [1, 0.04]]), LineChart()
    chart.add_data(Reference(book["Curve"], 2, 1, 2, 2))
    book.create_chartsheet("Chart", 0).add_chart(chart)
    book.save(tmp_path / "book.xlsx")
    assert read_yield_curve(tmp_path / "book.xlsx") == {1: 0.04}


def test_a_formula_without_a_value_is_not_a_missing_count(tmp_path):
    path, good = tmp_path / "book.xlsx", [2000, 60, 4, 10]
    for bad in ([2000, 61, "=C2+1", 10], [2000, "=B2+1", 5, 10], ["=A2", "=B2+1", "=C2", "=D2"]):
        book_of(Data=[HEADER, good, bad]).save(path)
        for reader in (read, read_rows):
            with pytest.raises(InputError, match="row 3 has a formula with no stored value"):
                reader(path)
    book_of(Data=[[*HEADER, "check"], [*good, "=C2/D2"], [2000, "Total", "=SUM(C2)"]]).save(path)
    assert read(path).deaths.item() == 4


@pytest.mark.parametrize("stored", [b"5", b"0"])
def test_a_stored_value_counts_unless_it_only_holds_the_place(tmp_path, stored):
    book_of(Data=[HEADER, [2000, 60, "=2+3", 10]]).save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as b,
    ):
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            b.writestr(name, content.replace(b"<v></v>", b"<v>%s</v>" % stored))
    if stored == b"5":
        assert read(tmp_path / "b.xlsx").deaths.item() == 5
    else:
        with pytest.raises(InputError, match="no stored value"):
            read(tmp_path / "b.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "Euro curve, June 2024\nDate,30/06/2024\nterm,rate\n1,0.025\n10,0.03\n\nSource: a bank",
        "Spot rate (%);Maturity\n2,5;1\n3;10\n",
        "Tenor Rate\n1Y   2.5%\n10Y  3%\n",
    ],
)
def test_yield_curves_among_titles_and_footnotes(write, text):
    assert read_yield_curve(write("curve.csv", text)) == pytest.approx({1: 0.025, 10: 0.03})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0.02\n2,n/a\n", "line 2 is not a term and a rate"),
        ("1,0.02\n1,0.03\n", "line 2 has the term 1 a second time"),
        ("term,rate\n", "no yield curve"),
    ],
)
def test_a_faulty_curve_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_yield_curve(write("curve.csv", text))


@pytest.mark.parametrize("ending", ["xls", "xlsb", "xlsm", "ods"])
def test_other_formats_of_workbook(ending):
    path = Path(__file__).parent / "files" / "workbooks" / f"table.{ending}"
    panel = read(path)
    assert (panel.population.item(), panel.year.item()) == ("Åland", 2000)
    assert panel.deaths.values.tolist() == [[[12, 1340]]]
    assert panel.exposure.values.tolist() == [[[1500.5, 12000.25]]]
    assert read_rows(path, "Data").cells[-1].tolist() == ["Åland", 2000, "85+", 1340, 12000.25]
