"""Deaths and people that are each sound, and are not of the same people."""

import json

import numpy as np
import pytest

from bayesmort.data import read
from bayesmort.data.errors import DataWarning, InputError


def tsv(cells, key="", code=""):
    rows = "".join(f"{code}M,{age},XA\t{cells}\n" for age in ("Y60", "Y61"))
    return f"{key}sex,age,geo\\TIME_PERIOD\t2018\t2019\t2020\n{rows}"


def test_one_categorys_deaths_need_that_categorys_people(write):
    deaths = write("demo_maeduc.tsv", tsv("1\t2\t3", "isced11,", "ED5-8,"))
    with pytest.warns(DataWarning, match="isced11 is 'ED5-8'"):
        read(deaths, write("demo_pjan.tsv", tsv("90\t90\t90")))
    people = write("demo_pjanedu.tsv", tsv("30\t30\t30", "isced11,", "ED5-8,"))
    assert read(deaths, people).exposure.max() == 30


@pytest.mark.parametrize("day", ["", "-01-01", "-12-31"])
def test_eurostats_people_are_of_1_january_whichever_day_r_gives_the_year(write, day):
    rows = f"NR,Y60,M,XA,2018{day},100\nNR,Y60,M,XA,2019{day},200\n"
    panel = read(write("demo_pjan.csv", f"unit,age,sex,geo,TIME_PERIOD,values\n{rows}"))
    assert panel.exposure.to_series().to_dict() == {("XA", 2018, 60): 150}


def test_a_download_with_no_ages_is_refused(write):
    totals = tsv("1\t2\t3").replace("Y60", "TOTAL").replace("Y61", "TOTAL")
    with pytest.raises(InputError, match="only totals"):
        read(write("demo_magec.tsv", totals))
    headings = "Notes\tYear\tYear Code\tSingle-Year Ages\tSingle-Year Ages Code\tDeaths\n"
    with pytest.raises(InputError, match="no rows of data"):
        read(write("export.txt", headings))


def test_one_cause_in_anyones_table(write):
    deaths = write("deaths.csv", "cause of death,age,2018\nCancer,60,1\nCancer,61,2\n")
    with pytest.warns(DataWarning, match="cause of death is 'Cancer'"):
        read(deaths, write("exposure.csv", "age,2018\n60,90\n61,80\n"))


def sdmx(last, flag):
    rows = [(2018, 100, ""), (2019, 100, ""), (2020, last, flag)]
    text = "".join(f"ESTAT:DEMO_PJAN(1.0),M,Y60,XA,{y},{n},{f}\n" for y, n, f in rows)
    return f"DATAFLOW,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n{text}"


def json_stat(last):
    codes = {"freq": ["A"], "unit": ["NR"], "sex": ["M"], "age": ["Y60"], "geo": ["XA"]}
    codes["time"] = ["2018", "2019", "2020"]
    dataset = {"source": "ESTAT", "extension": {"id": "DEMO_PJAN"}, "id": list(codes)}
    dataset["dimension"] = {key: {"category": {"index": own}} for key, own in codes.items()}
    dataset["size"] = [1, 1, 1, 1, 1, 3]
    return json.dumps(dataset | {"value": [100, 100, last], "status": {"2": "b"}})


BREAKS = {
    "demo_pjan.tsv": lambda last: tsv(f"100 \t100 p\t{last} bep"),
    "codes.csv": lambda last: sdmx(last, "b"),
    "labels.csv": lambda last: sdmx(last, "break in time series"),
    "a.json": json_stat,
}


@pytest.mark.parametrize("name", BREAKS)
def test_counts_of_two_territories_are_not_averaged(write, name):
    with pytest.warns(DataWarning, match=r"XA in 2019 \(\+25.0%\)"):
        exposure = read(write(name, BREAKS[name](125))).exposure.sel(age=60)
    np.testing.assert_array_equal(exposure, [[100, np.nan]])
    revised = read(write(name, BREAKS[name](101)))
    assert revised.exposure.max() == 100.5 and "XA in 2019 (+1.0%)" in revised.attrs["notes"]


def wonder(*years):
    rows = (f"\t{year}\t{age} years\t9\t{n + age}\n" for year, n in years for age in (60, 61, 62))
    header = "Notes\tYear\tSingle-Year Ages\tDeaths\tPopulation\n"
    return f'{header}{"".join(rows)}"---"\n"Query Parameters:"\n'


def test_a_year_that_repeats_last_years_people_has_no_exposure(write):
    final, stale = ((2017, 800), (2018, 900)), ("2019 (provisional)", 900)
    together = [write("all.txt", wonder(*final, stale))]
    for paths in (together, [write("1.txt", wonder(*final)), write("2.txt", wonder(stale))]):
        with pytest.warns(DataWarning, match="population of 2019 .* repeats that of 2018"):
            panel = read(paths).sel(age=60)
        np.testing.assert_array_equal(panel.exposure, [[860, 960, np.nan]])
    own = write("own.csv", "country,year,age,exposure\nUnited States,2019,60,990\n")
    with pytest.warns(DataWarning, match="repeats"):
        assert read(together, own).exposure.sel(year=2019, age=60) == 990
    fresh = write("new.txt", wonder(*final, ("2019 (provisional)", 901)))
    assert read(fresh).exposure.notnull().all()
