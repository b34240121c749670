import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from openpyxl import Workbook

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError

CLEAN = """population,year,age,deaths,exposure
Åland,2000,84,12,1500.5
Åland,2000,85+,1340,12000.25
Åland,2001,84,0,1480
Åland,2001,85+,1290.5,1212100
"""
DEATHS = [[12, 1340], [0, 1290.5]]
EXPOSURE = [[1500.5, 12000.25], [1480, 1212100]]
HEADER, BODY = CLEAN.split("\n", 1)


def assert_clean(panel, name="Åland"):
    assert panel.population.values.tolist() == [name]
    assert panel.year.values.tolist() == [2000, 2001]
    assert panel.age.values.tolist() == [84, 85]
    assert panel.age_width.values.tolist() == [1, np.inf]
    np.testing.assert_allclose(panel.deaths[0], DEATHS, rtol=1e-14)
    np.testing.assert_allclose(panel.exposure[0], EXPOSURE, rtol=1e-14)


def workbook(path, sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def wide(values, *below):
    rows = [
        [age, *column] for age, column in zip([84, "85+"], zip(*values, strict=True), strict=True)
    ]
    return [["A title"], [], ["Age", 2000, 2001], *rows, *below]


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": SEMICOLONS,
    "sep line": f"sep=;\n{SEMICOLONS}",
    "point thousands": SEMICOLONS.replace("1340", "1.340").replace("1212100", "1.212.100"),
    "space thousands": SEMICOLONS.replace("1340", "1\u00a0340").replace("12000", "12 000"),
    "comma thousands": CLEAN.replace("1340", '"1,340"').replace("12000.25", '"12,000.25"'),
    "other names": f"Country,YEAR,Age (years),Dx,Ex\n{BODY}",
    "long names": f"Region,Calendar year,age_group,Number of deaths,Person-years\n{BODY}",
    "titles": f"Deaths by year, age, region\n,,,,\nTable 2\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\nÅland,2001", "\n,,,,\n\nÅland,2001"),
    "footnotes": f"{CLEAN}\n1,Provisional\nSource: Statistics, 2024 edition\n",
    "totals": f"{CLEAN}Åland,2001,All ages,1290.5,1213580\nTotal,,,2642.5,1\n",
    "header again": CLEAN.replace("\nÅland,2001,84", f"\n{HEADER}\nÅland,2001,84"),
    "and over": CLEAN.replace("85+", "85 and over"),
    "years of age": CLEAN.replace("85+", "85 years or older").replace(",84,", ",84 years,"),
    "full width": CLEAN.replace("1500.5", "１５００．５"),
    "float years": CLEAN.replace("2000,8", "2000.0,8"),
    "merged cells": CLEAN.replace("Åland,2000,85", ",,85")
    .replace("Åland,2001,85", ",,85")
    .replace("Åland,2001", ",2001"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "R row names": HEADER + "".join(f"\n{i},{row}" for i, row in enumerate(BODY.split(), 1)),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_give_the_clean_result(write, text):
    assert_clean(read(write("table.csv", text)))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(write, encoding):
    assert_clean(read(write("table.csv", CLEAN, encoding)))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Côte", "mac_roman"),
        ("Московская область", "cp1251"),
        ("北海道と東京都", "cp932"),
        ("表コオ", "cp932"),
    ],
)
def test_code_pages_are_guessed_aloud(write, name, encoding):
    with pytest.warns(DataWarning, match="not UTF-8"):
        assert_clean(read(write("table.csv", CLEAN.replace("Åland", name), encoding)), name)


def test_an_exposure_too_small_to_divide_by_is_none(write):
    panel = read(write("table.csv", "year,age,deaths,exposure\n2000,60,3,5e-324\n2000,61,3,90\n"))
    assert panel.exposure.values.ravel().tolist() == [0, 90]


def test_names_that_differ_only_in_case_are_pointed_out(write):
    panel = read(write("table.csv", CLEAN.replace("Åland,2001", "åland,2001")))
    assert "different populations: Åland, åland" in panel.attrs["notes"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{CLEAN}Åland,2001,84,3,1480\n", "line 6 is a duplicate.*line 4"),
        (CLEAN.replace("1340", "1,340"), "line 3 has 6 cells"),
        (CLEAN.replace("1340", "1,340").replace("\n", ",\n"), "line 3 has 7 cells"),
        (CLEAN.replace(",1340", ""), "line 3 has 4 cells"),
        (CLEAN.replace("1340", "~5"), "line 3, column 'deaths' has '~5'"),
        (CLEAN.replace("1340", "inf"), "impossibly large"),
        (CLEAN.replace("1340", '"1340,5"'), "one decimal mark"),
        (CLEAN.replace("2001,84", "20019,84"), "year 20019"),
        (CLEAN.replace("2001,84", "2OO1,84"), "line 4 has the year '2OO1'"),
        (CLEAN.replace("2001,84", "2001,840"), "line 4 has the age '840'"),
        (CLEAN.replace("2001,84", "2001,"), "line 4 has numbers but no age"),
        (CLEAN.replace("2001,84", "2001,04-Jan"), "into a date"),
        (CLEAN.replace("2001,84", "2001,80-84"), "overlaps"),
        (CLEAN.replace("Åland,2001,84", ",2001,84"), "line 4 has no population"),
        (CLEAN.replace("Åland,2000,85", '"Åland,2000,85'), "quotation mark"),
        (CLEAN.replace("population", "deaths"), "several columns that could be deaths"),
        (BODY, "no table"),
        (CLEAN.replace("2001,85+,1290.5,1212100", "2001,rest,1290.5,n.d."), "the age 'rest'"),
        (f"{CLEAN}Åland,2109,84,3,1480\n", "line 6 has the year 2109"),
        (
            "Life expectancy at age 40\nyear,male,female\n2000,38,42\n",
            "only life expectancy at birth",
        ),
        ("country,year,ex\nSWE,2000,17\n", "cannot be at birth"),
        ("Deaths,Males,Females\nage,2000,2001\n0,1,2\n", "side by side"),
        ("year;age;deaths;exposure\n2000;0;12;1.234\n", "ambiguous.*1234 or 1.234"),
        ("year\tage\tdeaths\texposure\n2000\t0\t12\t1,234\n", "ambiguous"),
        ("year,age,sex,deaths,exposure\n2000,0,1,12,100\n", "the sex '1'"),
        ("year,age,deaths,ex\n2000,0,12,80.1\n", "exposure or life expectancy"),
        ("year,age,deaths\n2000-2004,0,12\n", "five-year"),
        ("year,week,age,deaths\n2000,1,0,12\n", "weekly"),
        ("cohort,age,deaths\n1900,0,12\n", "cohort"),
        ("year,age,rate,exposure\n2000,0,4.5,100\n", "per 1,000"),
        ("age,2000,2001\n0,1,2\n", "does not say whether"),
        ("Deaths\nage,2000,2O01,2002\n0,1,2,3\n", "heading '2O01'"),
        ("Deaths\nage,2000,20019,2002\n0,1,2,3\n", "year 20019"),
        ("Deaths\nage,2000,2001\n0,1,2\nthe rest,3,4\n", "the age 'the rest'"),
        ("Probability of death\nage,2000,2001\n0,.1,.2\n", "probabilities"),
    ],
)
def test_faults_and_ambiguities_get_a_message(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write("table.csv", text))


def test_one_stray_byte_does_not_turn_utf8_into_a_code_page(write):
    with pytest.raises(InputError, match="stray byte on line 6"):
        read(write("table.csv", CLEAN.encode() + b"\xe9"))


def test_a_padded_group_of_three_beside_whole_numbers_is_thousands(write):
    panel = read(write("t.csv", "year;age;deaths;exposure\n2000;0;1;1.230\n2000;1;2;987\n"))
    assert panel.exposure.values.ravel().tolist() == [1230, 987]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Åland,2001,84", "Åland,2000,Unknown,5,\nÅland,2001,84", "unknown ages"),
        ("Åland,2001,84", "Revised series\nÅland,2001,84", "text between"),
        ("population,year,age,deaths,exposure", "country,year,age,deaths,population", "mid-year"),
    ],
)
def test_doubtful_readings_warn(write, old, new, message):
    with pytest.warns(DataWarning, match=message):
        assert_clean(read(write("table.csv", CLEAN.replace(old, new))))


def test_missing_cells_and_rows_stay_missing(write):
    text = "population,year,age,deaths,exposure\nNA,2000,0,NA,5\nNA,2002,2,1,..\nNA,2002,3,-,7\n"
    with pytest.warns(DataWarning, match="Dashes"):
        panel = read(write("table.csv", text))
    assert dict(panel.sizes) == {"population": 1, "year": 3, "age": 4}
    assert (panel.deaths.sel(population="NA").count(), panel.exposure.count()) == (1, 2)


def test_sexes(write):
    rows = "".join(f"2000,0,{sex},{i},10\n" for i, sex in enumerate(["F", "Males", "both sexes"]))
    path = write("table.csv", f"year,age,Gender,deaths,exposure\n{rows}")
    assert [read(path, sex=sex).deaths.item() for sex in ("female", None, "total")] == [0, 1, 2]
    path = write("one.csv", "year,age,sex,Total deaths,exposure\n2000,0,f,1,10\n")
    assert read(path).attrs["sex"] == "female"
    with pytest.raises(InputError, match="only female"):
        read(path, sex="male")
    path = write(
        "two.csv", "year,age,deaths_f,deaths_m,Female exposure,MaleExposure\n2000,0,1,2,3,4\n"
    )
    assert (read(path).deaths.item(), read(path, sex="female").exposure.item()) == (2, 3)
    assert "taken as female" in read(write("t.csv", CLEAN), sex="female").attrs["notes"]


def test_named_columns(write):
    path = write("table.csv", f"wo,wann,wie alt,tot,lebend\n{BODY}")
    names = {"population": "wo", "year": "wann", "age": "Wie Alt", "deaths": "tot"}
    assert_clean(read(path, columns=names | {"exposure": "lebend"}))


def test_a_remark_in_brackets_can_change_the_meaning(write):
    panel = read(
        write("t.csv", "year,age (last birthday),Deaths (n),Exposure (planned)\n2000,0,1,9\n")
    )
    assert (panel.deaths.item(), panel.exposure.count()) == (1, 0)
    assert "not used: 'Exposure (planned)'" in panel.attrs["notes"]


def test_populations_by_sex_are_numbers_of_people(write):
    text = (
        "year,age,male deaths,female deaths,male population,female population\n2000,0,1,2,30,40\n"
    )
    with pytest.warns(DataWarning, match="taken as mid-year"):
        assert read(write("t.csv", text), sex="female").exposure.item() == 40


def test_units_in_a_heading(write):
    path = write("t.csv", "year,age,deaths per 1000,exposure (thousands)\n2000,0,2.5,40\n")
    assert (read(path).deaths.item(), read(path).exposure.item()) == (100, 40_000)


def test_bare_abridged_ages_are_bands(write):
    rows = "".join(f"2000,{age},1,10\n" for age in (0, 1, 5, 10, "15+"))
    panel = read(write("table.csv", f"year,age,deaths,exposure\n{rows}"))
    assert panel.age_width.values.tolist() == [1, 4, 5, 5, np.inf]


def test_open_ages_that_differ_are_added_up_to_match(write):
    text = (
        "population,year,age,deaths\nA,2000,0,1\nA,2000,1+,2\nB,2000,0,3\nB,2000,1,4\nB,2000,2+,5\n"
    )
    assert read(write("t.csv", text), ages=(0, 0)).deaths.values.ravel().tolist() == [1, 3]
    assert read(write("t.csv", text)).deaths.values.ravel().tolist() == [1, 2, 3, 9]


def test_wide_files_either_way_round(write):
    deaths = write("Åland_deaths.csv", ",2000,2001\n84,12,0\n85+,1340,1290.5\n")
    exposure = write("exposures.csv", ",84,85+\n2000,1500.5,12000.25\n2001,1480,1212100\n")
    assert_clean(read(deaths, exposure))


def test_a_row_of_counts_near_2000_is_not_a_header(write):
    panel = read(write("deaths.csv", "age,2000,2001\n80+,1990,1991\n"))
    assert panel.deaths.values.ravel().tolist() == [1990, 1991]


def test_a_column_that_names_the_measure(write):
    frame = pd.read_csv(io.StringIO(CLEAN)).melt(["population", "year", "age"])
    assert_clean(read(write("table.csv", frame.to_csv())))


def test_a_life_table_never_gives_deaths(write):
    text = (
        "Year,Age,mx,qx,lx,dx,ex\n2000,0,.01,.01,100000,1000,75.5\n2000,1,.001,.001,99000,99,75\n"
    )
    with pytest.warns(DataWarning, match="not observed deaths"):
        panel = read(write("table.csv", text))
    assert list(panel.data_vars) == ["e0"]
    assert panel.e0.item() == 75.5


def test_frames():
    frame = pd.read_csv(io.StringIO(CLEAN))
    assert_clean(read(frame))
    assert_clean(read(frame.set_index(["population", "year", "age"]).convert_dtypes()))
    assert_clean(read(frame[:2], read(frame[2:])))
    with pytest.raises(InputError, match="negative"):
        read(frame.assign(deaths=-1))


def test_workbooks(tmp_path):
    sheets = {"Notes": [["Read me"]], "Åland deaths": wide(DEATHS, [], ["Total", 1352, 1290.5])}
    path = workbook(tmp_path / "book.xlsx", sheets | {"Åland exposure": wide(EXPOSURE)})
    assert_clean(read(path))
    path = workbook(tmp_path / "Åland.xlsx", {"Table 1": wide(DEATHS), "Table 2": wide(EXPOSURE)})
    with pytest.raises(InputError, match=r"--sheets deaths=NAME.*'Table 1', 'Table 2'"):
        read(path)
    with pytest.raises(InputError, match="no sheet 'Table 3'"):
        read(path, sheets={"deaths": "Table 3"})
    assert_clean(read(path, sheets={"deaths": "table 1", "exposure": "Table 2"}))


def test_sheets_of_different_sexes_do_not_pair(tmp_path):
    path = workbook(
        tmp_path / "b.xlsx", {"Male deaths": wide(DEATHS), "Female exposure": wide(EXPOSURE)}
    )
    with pytest.raises(InputError, match="of male, but the exposures are of female"):
        read(path)


def test_one_far_off_cell_is_refused_before_it_is_allocated(tmp_path):
    near = workbook(tmp_path / "near.xlsx", {"Deaths": wide(DEATHS)})
    with zipfile.ZipFile(near) as old, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="C5"', b'r="ZZ100000"'))
    with pytest.raises(InputError, match="70,200,000 cells"):
        read(tmp_path / "far.xlsx")


def test_r_files(tmp_path):
    ages, years = np.array([84.0, 85.0]), np.array([2000, 2001])
    deaths, exposure = np.transpose(DEATHS), np.transpose(EXPOSURE)
    stmomo = {"Dxt": deaths, "Ext": exposure + deaths / 2, "ages": ages, "years": years}
    stmomo |= {"type": "initial", "series": "female", "label": "X"}
    demogdata = {"type": "mortality", "label": "X", "year": years, "age": ages}
    demogdata |= {"rate": {"female": deaths / exposure}, "pop": {"female": exposure}}
    for value in (stmomo, demogdata):
        rdata.write_rda(tmp_path / "x.rda", {"x": value, "other": np.arange(3)})
        panel = read(tmp_path / "x.rda")
        assert panel.attrs["sex"] == "female"
        np.testing.assert_allclose(panel.deaths.sel(population="X"), DEATHS)
        np.testing.assert_allclose(panel.exposure[0], EXPOSURE)
    frame = pd.read_csv(io.StringIO(CLEAN)).astype({"population": object, "age": object})
    rdata.write_rds(tmp_path / "x.rds", frame)
    assert_clean(read(tmp_path / "x.rds"))
    (tmp_path / "x.rda").write_bytes((tmp_path / "x.rda").read_bytes()[:80])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "x.rda")
