"""A list of members gives the same result however it was typed, or one clear message."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.output import write_excel
from bayesmort.valuation.members.reader import read_members

TODAY = dt.date(2020, 1, 1)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "members.csv").write_text(text, encoding="utf-8")
        return read_members(tmp_path / "members.csv", TODAY, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "sex,age,pension\nmale,65.5,12500\nfemale,70,900.5\n",
        "Scheme A\n\nGender;Age (years);Pension p.a. (€)\nM;65,5;12.500,00 €\nf;70;900,50 €\n",
        'Name,M/F,Age,AnnualPension\nA,Man,65y 6m,"£12,500"\nB, Woman ,70 years,£900.50\n',
        "Member No\tSex\tDOB\tPension\n1\tM\t1954-07-01\t12 500\n2\tF\t1 Jan 1950\t900.5\n",
        'sex,Date of birth (mm/dd/yyyy),pension\nM,07/01/1954,12500\nF,"January 1st, 1950",900.5\n',
        "sex,birth_date,pension\nM,19540701,12500\nsex,birth_date,pension\nF,18264,900.5\n",
        "sex,Year of birth,age,pension\nM,1954,,12500\nF,,70,900.5\n",
        "sex,born,pension\nM,01-Jul-54,12500\nF,1950-01-01 00:00:00,900.5\n",
    ],
)
def test_ordinary_files_give_the_same_members(read, text):
    table = read(text).table
    assert table["sex"].tolist() == ["male", "female"]
    assert table["age"].tolist() == [65.5, 70]
    assert table["pension"].tolist() == [12500, 900.5]


def test_a_workbook_and_a_frame_give_them_too(tmp_path):
    born = pd.to_datetime(["1954-07-01", "1950-01-01"])
    frame = pd.DataFrame({"Sex": ["M", "F"], "Date of Birth": born, "Monthly pension": [100, 50]})
    frame.to_excel(tmp_path / "members.xlsx", index=False, startrow=2, startcol=1)
    for source in (frame, tmp_path / "members.xlsx"):
        members = read_members(source, TODAY)
        assert members.table["age"].tolist() == [65.5, 70]
        assert members.table["pension"].tolist() == [1200, 600]
        assert "multiplied by 12" in members.notes[0]


@pytest.mark.parametrize(
    "column",
    [
        "Spouse's share,50%,,2/3",
        "partner_share,0.5,0,0.6667",
        "Partner %,50,,66.67",
        "Spouse pension,500,0,2000",
        "Spouse pension,50%,,⅔",
    ],
)
def test_a_partners_share_in_any_form(read, column):
    head, *cells = column.split(",")
    rows = ["M,70,1000,68,", "M,70,2000,,", "F,70,3000,72,F"]
    lines = [f"{row},{cell}" for row, cell in zip(rows, cells, strict=True)]
    table = read("\n".join([f"sex,age,pension,Spouse age,Spouse sex,{head}", *lines])).table
    np.testing.assert_allclose(table["partner_share"], [0.5, 0, 2 / 3], rtol=1e-4)
    assert table["partner_sex"][[0, 2]].tolist() == ["female", "female"]


def test_a_date_that_could_be_read_two_ways_is_asked_about(read):
    text = "sex,dob,pension\nM,01/01/1950,1\nM,01/07/1954,1\n"
    with pytest.raises(bm.InputError, match=r"line 3 has '01/07/1954'.*--dates day-first"):
        read(text)
    assert read(text, dates="day-first").table["age"][1] == 65.5
    assert read(text, dates="month-first").table["age"][1] == pytest.approx(66, abs=0.02)
    shown = read(f"{text}F,25/12/1950,1\n")
    assert shown.table["age"][1] == 65.5
    assert "day-first, since members.csv, line 4" in shown.notes[0]
    with pytest.raises(bm.InputError, match=r"line 4.*day first, but.*line 5.*month first"):
        read(f"{text}F,25/12/1950,1\nF,12/25/1950,1\n")
    with pytest.raises(bm.InputError, match=r"line 4.*not a date when read month-first"):
        read(f"{text}F,25/12/1950,1\n", dates="month-first")


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    born = [dt.date(1950, month, 3) for month in range(1, 7)] + ["25/03/1950"]
    with pytest.raises(bm.InputError, match="swapped"):
        read_members(pd.DataFrame({"sex": "M", "dob": born, "pension": 1}), TODAY)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("X,70,,1,,", "neither male nor female"),
        (",70,,1,,", "sex is missing"),
        ("M,,,1,,", "age or date of birth is missing"),
        ("M,1950,,1,,", "not a number of years"),
        ("M,-3,,1,,", "not a number of years"),
        ("M,,1950-02-30,1,,", "not a date"),
        ("M,,2050-01-01,1,,", "after the valuation date"),
        ("M,,1 May 15,1,,", "two centuries"),
        ("M,70,,,,", "pension is missing"),
        ("M,70,,tbc,,", "not an amount"),
        ("M,70,,-5,,", "0 or more"),
        ("M,70,,inf,,", "not an amount"),
        ("M,70,,$5,,", "earlier rows are in £"),
        ("M,70,,12,500,68,0.5", "more cells than headings"),
        ("M,70,,1,68,", "no partner_share"),
        ("M,70,,1,,0.5", "no partner_age"),
        ("M,70,,1,68,50", "not from 0 to 1"),
        ("Mr Smith,,,,,", "neither male nor female"),
    ],
)
@pytest.mark.filterwarnings("ignore:The pensions of")
def test_a_bad_row_is_named_by_its_line(read, row, message):
    good = "F,70,,£100,70,0.5"
    with pytest.raises(bm.InputError, match=f"members.csv, line 4: .*{message}"):
        read(f"sex,age,dob,pension,partner_age,partner_share\n{good}\n\n{row}\n{good}\n")


def test_all_bad_rows_are_counted_in_one_message(read):
    with pytest.raises(bm.InputError, match=r"has 12 bad rows.*line 2: .*line 11: .*and 2 more"):
        read("sex,age,pension\n" + "M,old,1\nQ,70,1\n" * 6)


def test_a_row_of_a_workbook_is_named_too(tmp_path):
    frame = pd.DataFrame({"sex": "M", "age": [70, 700], "pension": 1})
    write_excel({"Data": frame}, tmp_path / "m.xlsx")
    with pytest.raises(bm.InputError, match="sheet 'Data', row 3"):
        read_members(tmp_path / "m.xlsx", TODAY)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,age\nM,70\n", "no column for pension"),
        ("M,70,100\nF,60,100\n", "no column for sex"),
        ("sex,age,pension,annuity\nM,70,1,2\n", "--columns pension=NAME"),
        ("sex,age,pension\n", "no members"),
        ("sex,age,pension\nM,70,0\n", "nothing to value"),
        ("sex;age;pension\nM;70;12.500\n", "ambiguous"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(read, text, message):
    with pytest.raises(bm.InputError, match=message):
        read(text)


def test_columns_can_be_named_and_the_rest_are_listed(read):
    with pytest.warns(bm.DataWarning, match="'pension' .like an amount"):
        members = read("sex,age,pension,Betrag,Town\nM,70,1,2,x\n", columns={"pension": "betrag"})
    assert members.table["pension"][0] == 2
    assert members.notes == ("These columns were not used: 'pension', 'Town'.",)


@pytest.mark.parametrize(
    ("rows", "message", "count"),
    [
        ("1,M,70,,5\nTotal,,70,,5\nSource: payroll\n", "line 3-4: left out", 1),
        ("1,M,70,,5\n1,F,70,,5\n", "line 3: an earlier row has the same id", 2),
        ("1,M,35,,5\n", "valued as being paid already", 1),
        ("1,M,75,1950-01-01,5\n", "Is --date the valuation date", 1),
    ],
)
def test_nothing_doubtful_passes_in_silence(read, rows, message, count):
    with pytest.warns(bm.DataWarning, match=message):
        assert len(read(f"id,sex,age,dob,pension\n{rows}").table) == count
