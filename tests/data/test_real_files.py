import numpy as np
import pandas as pd
import pytest

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError
from bayesmort.data.inspection import describe
from bayesmort.data.life_tables import life_expectancy, life_table
from bayesmort.data.selection import for_rates, for_record


@pytest.fixture
def formats(beside_hmd):
    return beside_hmd("formats")


def test_the_whole_folder_and_its_defaults(hmd):
    panel = read(hmd)
    assert panel.deaths.sel(population="BEL", year=1841, age=0) == 11741
    assert "BEL: a gap, with no data in 1914-1918" in describe(panel)
    with pytest.warns(DataWarning):
        rates, record = for_rates(panel), for_record(panel)
    assert (rates.sizes["year"], rates.sizes["age"]) == (60, 96)
    assert record.year[0] == 1965
    assert record.year[-1] < 2023


@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("name", ["JPN", "USA"])
def test_life_tables_agree_with_hmd(hmd, beside_hmd, name, sex):
    path = beside_hmd(f"life-tables/{name}.{sex[0]}ltper_1x1.txt")
    theirs = pd.read_csv(path, sep=r"\s+", skiprows=2).query("1951 <= Year <= 2019")
    panel = read(hmd, sex=sex, populations=name, years=(1951, 2019))
    for ages in (slice(0, 95), slice(None)):
        ours = life_expectancy(panel.sel(age=ages), 0)[0]
        np.testing.assert_allclose(ours, theirs.ex[theirs.Age == "0"], atol=0.02, rtol=0)
    table = life_table(panel)
    for column, tolerance in (("qx", 1e-3), ("ax", 0.011), ("ex", 0.011), ("lx", 2)):
        np.testing.assert_allclose(table[column].values.ravel(), theirs[column], atol=tolerance)


def test_iceland_has_a_life_table_in_every_year(hmd):
    panel = read(hmd, populations="ISL", years=(1951, 2019))
    np.testing.assert_allclose(life_expectancy(panel, 0), panel.e0, atol=0.1)


def test_age_bands(hmd, formats):
    bands = read(formats / "JPN.Deaths_5x1.txt", formats / "JPN.Exposures_5x1.txt")
    assert bands.age.values.tolist() == [0, 1, *range(5, 111, 5)]
    ours = life_expectancy(bands, 0).sel(year=slice(1951, 2019))
    np.testing.assert_allclose(ours, read(hmd, populations="JPN", years=(1951, 2019)).e0, atol=0.1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("JPN.Deaths_5x5.txt", "five-year.*1x1 or 5x1"),
        ("JPN.Exposures_5x5.txt", "five-year.*1x1 or 5x1"),
        ("JPN.Deaths_lexis.txt", "Lexis"),
        ("JPN.cMx_1x1.txt", "cohort"),
        ("JPN.cExposures_1x1.txt", "cohort"),
        ("USA.Population.txt", "1 January"),
        ("AUSstmfout.csv", "weekly"),
        ("MF_ewuksyoadeathspopdata_tcm77-427952.xlsx", "--sheets.*UK male deaths"),
    ],
)
def test_files_that_get_a_message(formats, name, message):
    with pytest.raises(InputError, match=message):
        read(formats / name)


def test_a_file_without_its_title(formats):
    panel = read(formats / "HKG.Deaths_1x1.no-title.txt")
    assert panel.deaths.sel(population="HKG", year=1986, age=0) == 294.61
    assert "1986-2023" in describe(panel)


def test_r_packages(hmd, formats):
    panel = read(formats / "EWMaleData.rda")
    assert (panel.attrs["sex"], panel.deaths.shape) == ("male", (1, 51, 101))
    assert (panel.deaths[0, 0, 0], panel.exposure[0, 0, 0]) == (9988, 403002.61)
    cell = {"sex": "female", "ages": (60, 80), "years": (1990, 1990)}
    expected = read(hmd, populations="FRATNP", **cell).deaths
    np.testing.assert_allclose(read(formats / "france.rda", **cell).deaths, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("sex", "deaths", "people"), [("male", 322028, 25528042), ("female", 309766, 27279407)]
)
def test_the_ons_workbook_adds_up_to_its_own_totals(formats, sex, deaths, people):
    sheets = {"deaths": f"UK {sex} deaths", "exposure": f"UK {sex} pop"}
    panel = read(next(formats.glob("MF_*.xlsx")), sheets=sheets).sel(population="UK", year=1961)
    assert (panel.attrs["sex"], panel.deaths.sum(), panel.exposure.sum()) == (sex, deaths, people)


def test_life_expectancy_files(formats):
    assert read(formats / "e0_hmd.csv", sex="female").e0.sel(population="AUS", year=1921) == 63.18
    with pytest.warns(DataWarning, match="not observed deaths"):
        panel = read(formats / "VT_fltper_1x1.csv")
    assert panel.e0.sel(population="VT", year=1959) == 74.23
    assert "deaths" not in panel


def test_swedens_arrays_equal_its_table_in_bands(beside_hmd):
    folder, options = beside_hmd("regions"), {"sex": "male,female", "years": (1969, 2015)}
    bands = read(folder / "sweden-counties.csv", **options)
    arrays = read(folder.glob("sweden.*.rda"), population_date="31-december", **options)
    band = bands.age.sel(age=arrays.age, method="ffill").values
    summed = arrays.assign_coords(band=("age", band)).groupby("band").sum()
    summed = summed.sel(population=bands.population).transpose(..., "band")
    for name in ("deaths", "exposure"):
        np.testing.assert_array_equal(summed[name], bands[name])
