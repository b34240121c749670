"""A year-end: amounts, the pandemic, a basis file, the movement, and tables to hand over."""

import io
import json
import re
import urllib.parse
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.data.records.simulated import MEDIAN_PENSION, simulated_records
from bayesmort.inference.forecasting import central

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")

STUDY, COVID, EXCESS = (2014, 2023), [2020, 2021, 2022], 1.2
AGES = np.arange(50, 121)
Q = pd.Series(np.append(np.minimum(0.004 * 1.1 ** (AGES[:-1] - 50), 0.5), 1), AGES)
TWO = pd.DataFrame({"sex": ["m", "f"], "age": [70, 60], "pension": [9000.0, 4000.0]})
FEW = {"paths": 200}


def later(panel, struck):
    """Four years on, with a pandemic in some populations."""
    panel = panel.assign_coords(year=panel.year + 4)
    is_struck = panel.year.isin(COVID) & panel.population.isin(struck)
    return panel.assign(deaths=panel.deaths * (1 + (EXCESS - 1) * is_struck))


def ratio(age, pension):
    return (pension / MEDIAN_PENSION) ** (-0.3 * np.interp(age, (65, 100), (1, 0)))


@pytest.fixture(scope="module")
def nation(both_sexes, sample_quietly):
    data = later(both_sexes, both_sexes.population.values)
    return sample_quietly(bm.LeeCarter(pandemic=COVID), data, draws=100)


@pytest.fixture(scope="module")
def records(nation):
    names, years = list(nation.data.population.values), np.arange(STUDY[0], STUDY[1] + 1)
    rates = central.central_rates(nation, names, years)

    def force(is_female, age, year, pension):
        return rates[1 * is_female, year - STUDY[0], age.clip(min=55)] * ratio(age, pension)

    return simulated_records(30_000, STUDY, force)


@pytest.fixture(scope="module")
def book(records, nation, sample_quietly):
    return sample_quietly(bm.Relative(), bm.read(records, study=STUDY), reference=nation, draws=100)


@pytest.fixture(scope="module")
def members():
    sizes = pd.DataFrame({"pension": [2000.0, 8000.0, 40_000.0]})
    return TWO.drop(columns="pension").merge(sizes, "cross").assign(retirement_age=65)


@pytest.fixture(scope="module")
def result(book, members):
    return bm.value(book, members, 0.03, paths=400)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Q.rename("q").rename_axis("age").to_csv("q.csv")
    TWO.to_csv("members.csv", index=False)
    (tmp_path / "old.toml").write_text(
        'members = "members.csv"\ndate = 2024-12-31\ninterest = "3%"\npaths = 200\n'
        '[table]\nmale = "q.csv"\nfemale = "q.csv"\nyear = 2025\nimprovements = 0\n'
    )

    def run(line):
        status, (out, err) = main(line.split()), capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run


def plain(members, interest=0.03, percent=100):
    """The liability on ``Q``, and each payment's present value."""
    values = np.zeros(len(AGES))
    for member in members.itertuples():
        q = Q.loc[member.age :]
        alive = np.cumprod([1, *(1 - q.where(q == 1, q * percent / 100))])[:-1]
        values[: len(q)] += member.pension * alive * (1 + interest) ** -np.arange(len(q))
    return values


def test_each_member_is_valued_on_the_rates_of_their_own_pension(nation, members, result):
    rates = central.future_rates(nation, list(nation.data.population.values), 61)
    truth = []
    for member in members.itertuples():
        ages = np.arange(member.age, 120)
        force = rates[:, int(member.sex == "f"), ages - member.age, ages]
        alive = np.append(1, np.exp(-(force * ratio(ages, member.pension)).cumsum(1)).mean(0))
        paid = np.arange(member.age, 121) >= 65
        truth.append(member.pension * (paid * alive) @ 1.03 ** -np.arange(len(alive)))
    np.testing.assert_allclose(result.members["own_value"], truth, rtol=0.04)
    assert result.best_estimate == pytest.approx(sum(truth), rel=0.02)
    annuities = (result.members["own_value"] / members["pension"]).to_numpy()
    assert annuities[2] > 1.15 * annuities[0]


def test_a_book_follows_its_reference_through_the_pandemic(book, records):
    years = bm.experience(book, "year").groupby("year")[["actual", "expected"]].sum()
    assert years["actual"].sum() == records["date_of_death"].notna().sum()
    during, others = years.loc[COVID].sum(), years.drop(COVID).sum()
    step = (during["actual"] / during["expected"]) / (others["actual"] / others["expected"])
    assert step == pytest.approx(1, abs=0.06)


def test_the_pandemics_effect_is_that_of_a_valuation_on_the_earlier_trend(book, members, result):
    trend = bm.value(book, members, 0.03, paths=400, excess_half_life=0, excess_lasting=0)
    assert result.pandemic < 0
    moved = result.best_estimate / trend.best_estimate - 1
    assert result.pandemic == pytest.approx(moved, rel=0.25)
    assert trend.pandemic == 0
    assert "half-life is as stated" in trend.assumptions["Pandemic"]


def test_every_output_says_what_was_assumed_and_fitted(result, tmp_path):
    for kind in ("html", "xlsx", "csv"):
        bm.save_valuation(result, tmp_path / f"v.{kind}")
    page = (tmp_path / "v.html").read_text(encoding="utf-8")
    sheet = pd.read_excel(tmp_path / "v.xlsx", "Assumptions", engine="openpyxl").to_csv()
    whole = [page, sheet, repr(result), json.dumps(result.to_dict())]
    for text in (*whole, (tmp_path / "v.csv").read_text()):
        assert "half-life of" in text
        assert f"moves the liability by {result.pandemic:+.2%}" in text
    for text in whole:
        assert "65, for the 3 members not yet paid" in text
        assert "Sim-B male, Sim-B female at ages 55-95 in 2009-2023" in text
    for text in (page, repr(result)):
        assert f"{result.quantiles['99.5%']:,.0f}" in text
    for address in re.findall(r'href="data:text/csv[^,]*,([^"]*)"', page):
        headings = pd.read_csv(io.StringIO(urllib.parse.unquote(address)), header=None).iloc[0]
        assert headings.is_unique


def test_warnings_are_of_the_members_own_population_and_say_which_way(sample_quietly):
    data = later(bm.example().isel(population=slice(2)), ["Sim-A"])
    data = data.sel(age=slice(60, 95), year=slice(2007, 2021))
    data = data.where((data.population == "Sim-A") | (data.year < 2020))
    fit = sample_quietly(bm.LeeCarter(), data, draws=50)
    struck, ended = (bm.value(fit, TWO[:1], 0.03, population=p, **FEW) for p in ("Sim-A", "Sim-B"))
    (warning,) = [text for text in struck.basis.warnings if "pandemic" in text]
    assert warning.startswith("Sim-A: ")
    assert warning.endswith("The liability may be too low.")
    assert "fitted as ordinary" in struck.assumptions["Pandemic"]
    assert not any("pandemic" in text or "shock" in text for text in ended.basis.warnings)
    assert any("Sim-B end in 2019" in text for text in ended.basis.warnings)
    assert ended.assumptions["Model"].endswith("2007-2019")
    assert all(
        re.search("The (liability|value at risk) may be", text) for text in ended.basis.warnings
    )


def test_pensions_that_stand_as_at_death_are_uprated(records):
    some = records[:2000]
    since = (some["date_of_death"].max() - some["date_of_death"]).dt.days.fillna(0) / 365.25
    frozen = some.assign(pension=some["pension"] / 1.03**since)
    right, uprated = bm.read(some, study=STUDY), bm.read(frozen, study=STUDY, uprating="3%")
    np.testing.assert_allclose(uprated.deaths_amount, right.deaths_amount, rtol=1e-3)
    assert "--uprating" in right.attrs["notes"]
    with pytest.raises(bm.InputError, match=r"Write 2\.5%"):
        bm.read(some, study=STUDY, uprating=3)


def test_sensitivities_duration_and_life_expectancy_equal_plain_sums(run):
    found, values = run("value --basis old.toml --json"), plain(TWO)
    assert found["best_estimate"] == pytest.approx(values.sum(), rel=1e-6)
    assert found["duration"] == pytest.approx(np.average(range(len(values)), weights=values))
    moved = {(x["assumption"], x["change"]): x["best_estimate"] for x in found["sensitivities"]}
    assert moved["Interest", "0.5% a year higher"] == pytest.approx(plain(TWO, 0.035).sum())
    lighter = plain(TWO, percent=90).sum()
    assert moved["Death probabilities", "10% lower"] == pytest.approx(lighter, rel=1e-5)
    expectancy = plain(pd.DataFrame({"age": [65], "pension": 1}), 0.0).sum() - 0.5
    assert found["life_expectancy"][0]["mean"] == pytest.approx(expectancy, abs=0.01)
    assert "Nothing is allowed" in found["pandemic"]["assumed"]


def test_a_written_basis_repeats_the_valuation_and_notices_a_changed_file(run, tmp_path):
    (tmp_path / "kept").mkdir()
    first = run("value --basis old.toml --escalation 2% --out kept/b.toml --json")
    assert run("value --basis kept/b.toml --json")["quantiles"] == first["quantiles"]
    TWO[:1].to_csv("members.csv", index=False)
    with warnings.catch_warnings(action="always"):
        assert "members.csv has changed" in run("value --basis kept/b.toml --interest 3")
    (tmp_path / "bad.toml").write_text("intrest = 0.03")
    assert "Is it interest?" in run("value --basis bad.toml")


def test_each_step_of_the_movement_is_its_own_change_and_they_add_up(run, tmp_path):
    older = TWO.assign(age=TWO["age"] + 1)
    older.to_csv("later.csv", index=False)
    text = (tmp_path / "old.toml").read_text().replace("2024-", "2025-").replace("3%", "4%")
    text = text.replace("members.csv", "later.csv") + "percent = 90\n"
    (tmp_path / "new.toml").write_text('timing = "arrears"\n' + text)
    found = run("change old.toml new.toml --json --out c.html --out c.csv --out c.xlsx")
    last = plain(older, 0.04, 90)
    after = [1.03 * plain(TWO)[1:].sum(), plain(older).sum(), plain(older, 0.04).sum()]
    after += [last.sum(), last[1:].sum()]
    np.testing.assert_allclose([step["liability"] for step in found["steps"]], after, rtol=1e-5)
    whole = found["new"]["best_estimate"] - found["old"]["best_estimate"]
    assert pd.read_csv("c.csv")["change"].sum() == pytest.approx(whole, abs=1e-6)
    assert "other way round" in run("change new.toml old.toml")


def test_the_table_handed_over_is_smooth_and_gives_the_best_estimate(result, members, tmp_path):
    bm.save_tables(result, tmp_path, scenarios=3)
    q, scale = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("q", "improvements"))
    assert (q.query("age == 120")["2040"] == 1).all()
    course = scale.query("sex == 'male' and age == 70").loc[:, "2035":"2060"].to_numpy()[0]
    assert np.abs(np.diff(course)).max() < 5e-4
    assert scale["2012"].notna().all()
    assert pd.read_csv(tmp_path / "scenarios.csv")["scenario"].nunique() == 3
    table = bm.BaseTable(tmp_path / "q.csv", year=2024, improvements=tmp_path / "improvements.csv")
    again = bm.value(table, members, 0.03, date="2023-12-31", **FEW)
    assert again.best_estimate == pytest.approx(result.best_estimate, rel=0.005)
