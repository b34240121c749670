"""The folder in which the manual's examples run, and what makes them quick."""

import functools

import numpy as np
import pytest
import rdata

import bayesmort as bm
from bayesmort.inference import sampling
from bayesmort.reports import plan

COUNTRIES = ("SWE", "NOR", "DNK", "NLD", "FIN", "GBRTENW", "FRATNP", "USA", "JPN")
YEARS, AGES = np.arange(1950, 2024), np.arange(111)
TITLES = {"Deaths": "Deaths (period 1x1)", "Exposures": "Exposure to risk (period 1x1)"}


def simulated(rng, common, level):
    """Deaths and exposures on (year, age), from Lee-Carter on a Makeham curve with infancy."""
    old = 6e-5 * np.exp(0.095 * AGES)
    curve = level * (0.02 * (1 + 9 * AGES) ** -1.1 + 4e-4 + old / (1 + old))
    kappa = common + rng.normal(0, 0.01, len(YEARS)).cumsum()
    rates = curve * np.exp(np.outer(kappa, np.interp(AGES, [0, 70, 110], [2, 1, 0.1])))
    exposure = np.maximum(5e4 * np.exp(rates / 2 - rates.cumsum(axis=1)), 1).round(2)
    return rng.poisson(exposure * rates).astype(float), exposure


def hmd_text(title, female, male):
    rows = (
        f"{year} {age}{'+' * int(age == 110)} {f:.2f} {m:.2f} {f + m:.2f}"
        for year, *by_age in zip(YEARS, female, male, strict=True)
        for age, f, m in zip(AGES, *by_age, strict=True)
    )
    return "\n".join([title, "", "Year Age Female Male Total", *rows, ""])


def stmomo_data(deaths, exposure):
    about = {
        "ages": AGES,
        "years": YEARS,
        "type": "central",
        "series": "male",
        "label": "Simulated",
    }
    return {"Dxt": deaths.T, "Ext": exposure.T} | about


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    """Simulated files under the names of those that the manual tells a reader to get."""
    folder, rng = tmp_path_factory.mktemp("downloads"), np.random.default_rng(0)
    (folder / "hmd").mkdir()
    common = rng.normal(-0.014, 0.015, len(YEARS)).cumsum()
    for country in COUNTRIES:
        female, male = (simulated(rng, common, x * rng.uniform(0.9, 1.1)) for x in (0.7, 1.15))
        for (name, title), *sexes in zip(TITLES.items(), female, male, strict=True):
            file = folder / f"hmd/{country}.{name}_1x1.txt"
            file.write_text(hmd_text(f"Simulated {country}, {title}", *sexes))
    rdata.write_rda(folder / "EWMaleData.rda", {"EWMaleData": stmomo_data(*male)})
    return folder


@pytest.fixture
def brief(monkeypatch):
    """Few draws, paths and replications, and a report of one model unless others are named."""
    settings, report = sampling._settings, bm.report

    def short_run(*arguments, **given):
        return settings(*arguments, **given | {"draws": 25, "tune": 25, "chains": 2})

    def short_report(*arguments, models=None, **options):
        return report(*arguments, models=models or [plan.RECOMMENDED], **options)

    def with_few(function, **few):
        return functools.wraps(function)(lambda *given, **more: function(*given, **more | few))

    monkeypatch.setattr(sampling, "_settings", short_run)
    monkeypatch.setattr(plan, "PATHS", 50)
    monkeypatch.setattr(plan, "REPLICATES", 20)
    monkeypatch.setattr(bm, "report", short_report)
    monkeypatch.setattr(bm, "value", with_few(bm.value, paths=200))
    monkeypatch.setattr(bm, "calibrate", with_few(bm.calibrate, replications=3))
