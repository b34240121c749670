import collections
import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.data.records.simulated import simulated_records

STUDY = (2015, 2017)
CLEAN = """id,sex,date_of_birth,date_of_entry,date_of_exit,date_of_death,pension
1,M,1940-02-29,2005-03-01,,2016-02-29,12000
2,F,1950-12-31,2016-06-15,,,3000
3,M,1945-01-01,2010-01-01,2017-03-20,,800.5
4,F,1930-07-14,1995-07-14,,2014-12-31,5000
5,F,1932-05-17,1997-05-17,,2018-01-01,7000
6,M,1925-10-23,1990-10-23,,2017-12-31,41000
7,M,1953-08-19,2018-08-19,,,9000
"""


def frame(text=CLEAN):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def day_by_day(records):
    """Exposure and deaths, by lives and by amounts, from a walk through the calendar."""
    sums = collections.defaultdict(lambda: np.zeros(4))
    for life in records.itertuples():
        born, entry, left, death = (dt.date.fromisoformat(day or "2100-01-01") for day in life[3:7])
        day, pension = max(entry, dt.date(STUDY[0], 1, 1)), float(life.pension)
        while day.year <= STUDY[1] and day <= min(left, death):
            age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
            cell = "Scheme " + {"M": "male", "F": "female"}[life.sex], day.year, age
            if day == death:
                sums[cell] += 0, 0, 1, pension
            elif day < left:
                sums[cell] += 1 / 365.25, pension / 365.25, 0, 0
            day += dt.timedelta(1)
    return sums


def test_exposure_and_deaths_agree_with_a_count_of_days():
    records = frame(CLEAN.replace("2016-02-29", "2016-03-05"))
    book = bm.read(records, study=STUDY)
    cells = book[["exposure", "exposure_amount", "deaths", "deaths_amount"]].to_dataframe()
    cells = cells.loc[cells["exposure"] > 0, cells.columns[:4]]
    counted = day_by_day(records)
    assert set(cells.index) == set(counted)
    np.testing.assert_allclose(cells, [counted[cell] for cell in cells.index])
    assert "2 deaths in 11 person-years, of 5 lives" in book.notes


def test_a_death_on_a_birthday_is_not_lost_for_want_of_exposure():
    cell = bm.read(frame(), study=STUDY).sel(population="Scheme male", year=2016, age=76)
    assert (cell.deaths, cell.exposure) == (1, 0.5 / 365.25)


def test_other_layouts_give_the_same_book(tmp_path):
    clean, records = bm.read(frame(), study=STUDY), frame()
    is_dead = records["date_of_death"] != ""
    out = records["date_of_death"].where(is_dead, records["date_of_exit"]).replace("", "9999-12-31")

    def day_first(days):
        return days.str.replace(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", regex=True)

    other = pd.DataFrame(
        {
            "Member no": records["id"],
            "Geschlecht": records["sex"].replace("F", "W"),
            "DOB": day_first(records["date_of_birth"]),
            "DateIn": day_first(records["date_of_entry"]),
            "DateOut": day_first(out),
            "Status": np.where(is_dead, "Deceased", "other"),
            "Monthly pension": records["pension"].astype(float) / 24,
        }
    )
    parts = pd.concat([other, other.assign(DateIn=other["DateIn"].str.replace("1990", "1991"))])
    parts.to_csv(tmp_path / "Scheme.csv", sep=";", decimal=",", index=False)
    parts.to_excel(tmp_path / "Scheme.xlsx", index=False)
    for name in ("Scheme.csv", "Scheme.xlsx"):
        with pytest.warns(bm.DataWarning, match="the same in every cell"):
            book = bm.read(tmp_path / name, study=STUDY)
        for total in ("deaths", "exposure", "deaths_amount", "exposure_amount"):
            np.testing.assert_allclose(book[total], clean[total])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("2016-06-15", "2016-06-31", "row 2: 'date_of_entry' is '2016-06-31', which is not a date"),
        ("2017-03-20", "2009-03-20", "row 3: .* before 'date_of_entry'"),
        ("2014-12-31", "1914-12-31", "row 4: .* before 'date_of_birth'"),
        ("1950-12-31", "", "row 2: the date of birth is missing"),
        ("1950-12-31", "1850-12-31", "row 2: .* passes 120"),
        ("7,M,1953-08-19,2018-08-19", "3,M,1945-01-01,2016-08-19", "row 7: another row has"),
        ("date_of_death", "ignore", "no column for the deaths"),
    ],
)
def test_bad_rows_are_named(old, new, said):
    with pytest.raises(bm.InputError, match=said):
        bm.read(frame(CLEAN.replace(old, new)), study=STUDY)


def test_what_would_bias_the_rates_is_said():
    records = simulated_records(3000, STUDY)
    with pytest.warns(bm.DataWarning, match="no death after 2017-12"):
        bm.read(records, study=(2015, 2018))
    with pytest.warns(bm.DataWarning, match="no date of entry"):
        bm.read(records.drop(columns="date_of_entry"), study=STUDY)
    cleared = records.assign(pension=records["pension"].where(records["date_of_death"].isna(), 0))
    with pytest.warns(bm.DataWarning, match="Pensions were therefore not used"):
        assert "deaths_amount" not in bm.read(cleared, study=STUDY)
    with pytest.warns(bm.DataWarning, match="row 6: .* count as having left alive"):
        book = bm.read(frame(CLEAN.replace(",,2017-12-31", ",2016-01-01,2017-12-31")), study=STUDY)
    assert book.deaths.sum() == 1


def test_the_command_line_asks_for_a_study_and_says_back_what_it_read(tmp_path, capsys):
    (path := tmp_path / "records.csv").write_text(CLEAN)
    assert main(["inspect", str(path)]) == 2
    assert "--study 2012-2021" in capsys.readouterr().err
    assert main(["inspect", str(path), "--study", "2015-2017"]) == 0
    assert "Pensions average 12,760 a year" in capsys.readouterr().out


def test_the_portfolio_of_the_r_package_elt(beside_hmd):
    book = bm.read(beside_hmd("portfolios/MyPortfolio.rda"), study=(1996, 2007))
    assert book.deaths.where(book.exposure > 0).sum() == 4335
    assert round(book.exposure.sum().item()) == 661_496
