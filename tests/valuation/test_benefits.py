"""Real benefits against a plain sum, and risk at the edges."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.valuation import one_year
from bayesmort.valuation.increases import Linked, parse_increase
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.members.partners import StandIn
from bayesmort.valuation.members.reader import read_members
from bayesmort.valuation.payments import Payments
from bayesmort.valuation.scheme import Scheme

quietly = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")

EXTRACT = """\
id,status,sex,age,NRA,Pre 97 pension,Post 97 pension,Post 97 increase,spouse age,guarantee
1,Pensioner,M,71.3,65,4000,6000,CPI min 0% max 2.5%,68.6,
1,Pensioner,M,71.3,65,,1500,RPI max 5%,68.6,
2,Pensioner,F,58.75,65,2000,7000,CPI min 2% max 5%,,4
3,Deferred,M,52.4,65,3000,5000,CPI min 0% max 2.5%,,5
4,Deferred,F,61.8,63,,9000,3%,64.1,
5,Widow,F,83.5,65,2500,1000,RPI max 5%,,
6,Deceased,M,80,65,9000,9000,3%,,
"""
YEARS = np.arange(1, 91)
CPI = 0.01 + 0.03 * np.sin(YEARS / 4) ** 2  # each year's own, which crosses the floors and caps
RPI = CPI + 0.015
# Sex, age, first age paid, guarantee, the partner's age and chance, and each part with its rises.
LIVES = [
    (0, 71.3, 0, 0, 68.6, 1, [(4000, 0), (6000, CPI.clip(0, 0.025)), (1500, RPI.clip(max=0.05))]),
    (1, 58.75, 0, 4, 61.75, 0.8, [(2000, 0), (7000, CPI.clip(0.02, 0.05))]),
    (0, 52.4, 65, 5, 49.4, 0.8, [(3000, 0), (5000, CPI.clip(0, 0.025))]),
    (1, 61.8, 63, 0, 64.1, 1, [(9000, 0.03)]),
    (1, 83.5, 0, 0, 83.5, 0, [(2500, 0), (1000, RPI.clip(max=0.05))]),
]


def month_by_month(rates, sex, age, start, guarantee, partner_age, married, parts):
    """Monthly in advance at 3%. Pensions rise each 1 January, by CPI until they are paid."""

    def survival(sex, age):
        times = (np.arange(12 * 80) + 0.5) / 12
        force = rates[sex, times.astype(int), (age + times).astype(int).clip(max=110) - 40]
        return np.exp(-np.append(0, force.cumsum()) / 12)

    own, partner, total = survival(sex, age), survival(1 - sex, partner_age), 0
    first = max(round(12 * (start - age)), 0)
    for pension, rises in parts:
        for month in range(12 * 80):
            if month and month % 12 == 0:
                year = month // 12 - 1
                deferred = np.clip(first / 12 - year, 0, 1)
                pension *= (1 + CPI[year]) ** deferred
                pension *= (1 + np.broadcast_to(rises, 90)[year]) ** (1 - deferred)
            in_force = own[first] if first <= month < first + 12 * guarantee else own[month]
            paid = in_force * (month >= first) + 0.5 * married * (1 - in_force) * partner[month]
            total += pension / 12 * paid * 1.03 ** (-month / 12)
    return total


@quietly
def test_a_scheme_agrees_with_a_plain_sum_of_months(made_up, tmp_path):
    def spots(rises):
        return Curve.parse(np.cumprod(1 + rises) ** (1 / YEARS) - 1)

    def value(text):
        (tmp_path / "m.csv").write_text(text)
        members = read_members(tmp_path / "m.csv", dt.date(2020, 1, 1), stand_in=StandIn(0.8, 0.5))
        payments = Payments("advance", 12, 0.0, Linked("CPI"))
        populations = {sex: f"A {sex}" for sex in ("male", "female")}
        inflation = {"CPI": spots(CPI), "RPI": spots(RPI)}
        scheme = Scheme.of(members, payments, Curve.parse(0.03), populations, 2020.0, inflation)
        return scheme.values(made_up)[0]

    each = [month_by_month(made_up["rate"][0].to_numpy(), *life) for life in LIVES]
    assert value(EXTRACT) == pytest.approx(sum(each), rel=0.002)
    head, *rows = EXTRACT.splitlines()
    for number, expected in enumerate(each, 1):
        own = [row for row in rows if row.startswith(str(number))]
        assert value("\n".join([head, *own])) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("CPI max 5%", Linked("CPI", cap=0.05)),
        ("RPI capped at 2.5%, floor 0", Linked("RPI", 0, 0.025)),
        ("min(CPI, 5%)", Linked("CPI", cap=0.05)),
        ("CPI (0%-5%)", Linked("CPI", 0, 0.05)),
        ("CPI 5% cap 1% floor", Linked("CPI", 0.01, 0.05)),
        ("5% LPI", Linked(floor=0, cap=0.05)),
        ("CPI + 1%", Linked("CPI", margin=0.01)),
        ("Fixed 3%", 0.03),
        ("75% of CPI", None),
        ("CPI max 2% min 5%", None),
        ("CPI if funded", None),
    ],
)
def test_a_rule_of_increase_is_understood_whole_or_not_at_all(text, rule):
    assert parse_increase(text) == rule


def value(fit, interest=0.03, paths=1000, **options):
    columns = {name: options.pop(name) for name in list(options) if name[0].isupper()}
    members = pd.DataFrame({"Sex": ["M"] * len(columns["Age"])} | columns)
    return bm.value(fit, members, interest, paths=paths, **options)


@quietly
def test_a_guarantee_runs_past_130(fit):
    found = value(fit, 0, 200, Age=[105], Pension=[1000], Guarantee=[30])
    np.testing.assert_allclose([found.best_estimate, *found.quantiles.values()], 30_000)


@quietly
def test_no_outcome_is_impossible(fit):
    found = value(fit, Age=[109], Pension=[1000])
    assert found.outcomes[["run_off", "one_year"]].min().min() >= 1000 - 1e-9
    assert 0 <= found.simulated_flows.min() <= found.simulated_flows.max() <= 1000 + 1e-9
    assert found.outcomes["run_off"].mean() == pytest.approx(found.best_estimate, rel=0.06)


@quietly
def test_the_parts_of_one_life_end_together(fit):
    whole = value(fit, Age=[70], Pension=[2000])
    parts = value(fit, Id=[1, 1], Age=[70, 70], Pension=[1200, 800])
    assert parts.to_dict()["members"] == parts.groups["members"].sum() == 1
    assert parts.quantiles == pytest.approx(whole.quantiles, rel=1e-4)


@quietly
def test_the_year_at_risk_is_that_after_the_valuation_date(both_sexes):
    """The update goes with the step that kappa takes in that year, and not in the first."""
    point = bm.estimate(bm.LeeCarter(), both_sexes.sel(population=["Sim-B male"]))
    paths = bm.forecast(point, 50, paths=1000)
    values = bm.annuity(paths, 70, 0.03, year=2026)[:, 0].to_numpy()
    source = one_year.Source(point, [paths], ["Sim-B male"])
    updated = one_year.News.of(2026, [source], np.random.default_rng(1)).updated(values)
    kappa = paths["kappa"].squeeze().to_numpy()
    assert np.corrcoef(updated, kappa[:, 6] - kappa[:, 5])[0, 1] < -0.7
    assert abs(np.corrcoef(updated, kappa[:, 0])[0, 1]) < 0.15


@pytest.mark.filterwarnings("always::bayesmort.data.errors.BayesmortWarning")
def test_what_was_read_and_doubted_is_beside_the_result(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    (tmp_path / "m.csv").write_text("sex,age,Pension (månedlig)\n1,70,500\n2,75,1000\n")
    (tmp_path / "c.csv").write_text("term,rate\n12,0.02\n120,0.28\n360,0.03\n")
    line = "value fit.nc m.csv --yield-curve c.csv --units term=months --paths 200 --json"
    more = "--sex-codes male=1,female=2 --inflation 4% --proportion-married 80% --partner-share 0.5"
    assert main([*f"{line} {more} --out v.html".split(), "--escalation", "CPI max 2.5%"]) == 0
    out, err = capsys.readouterr()
    found, page = json.loads(out), (tmp_path / "v.html").read_text(encoding="utf-8")
    for place in (err, " ".join(found["warnings"]), page):
        assert "Pension (månedlig)" in place
        assert "28.0% at 10 years" in place
    assert (found["read"]["lives"], found["read"]["mean_pension"]) == (2, 750)
    assert found["read"]["interest"] == pytest.approx({"1": 0.02, "10": 0.28, "30": 0.03})
    assert "1,500 a year in all" in page.replace(".00", "")
    assert "CPI max 2.5%" in page
