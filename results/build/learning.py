"""Learn the recommended model's pace and priors from many countries: learning.py HMD_FOLDER

It prints the numbers of models/learnt.py. A backtest calls ``learnt_to`` for each origin.

The pace is women's mean yearly change in log rates over the last 30 years. It serves for men too,
whose faster gains of late are partly a catching up, on which we do not bet. For the same reason the
long-run rate is that pace at ages 55–85, or 1.5% if that is slower.

The scales maximise the marginal likelihood of each population and sex alone, at ages 55–89. The
damping and the cohort scales are common to all. The other priors are log-normal, with the mean and
the spread of the populations' own values.
"""

from __future__ import annotations

import functools
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from marginal import Marginal, Part, damped_covariance
from page import PAPER, SEXES
from scipy import optimize

import bayesmort as bm
from bayesmort.models.adaptive_reversion import REACH
from bayesmort.models.learnt import PACE_AGES
from bayesmort.models.terms.generations import Generations

FIRST_YEAR, PACE_YEARS, AGES, FASTEST_LONG_RUN = 1951, 30, (55, 89), -0.015
DAMPING_WEIGHT = 2000  # of its Beta prior: forty populations tell it within about 0.01
# Where the search starts. A population's own scales are drawn weakly towards these.
OWN = {"sigma": 0.007, "passing": 0.02, "dispersion": 0.015}
COMMON = {"decay": 0.2, "smooth": 0.004, "rough": 0.017}


def read(hmd: Path, sex: str, ages: tuple[int, int], first: int, last: int) -> xr.Dataset:
    return bm.read(hmd, sex=sex, populations=PAPER, ages=ages).sel(year=slice(first, last))


def pace_of(hmd: Path, last: int) -> tuple[float, ...]:
    """At each of ``PACE_AGES``, from the rates of the ages about it. It is nil at the last."""
    data = read(hmd, "female", (0, 99), max(FIRST_YEAR, last - PACE_YEARS + 1), last)
    pace = []
    for age in PACE_AGES[:-1]:
        near = data.sel(age=slice(age - 4, age + 4) if age else [0])
        usual = near["deaths"].sum("year") / near["exposure"].sum("year")
        ratio = (near["deaths"].sum("age") + 0.5) / (near["exposure"] * usual).sum("age")
        slopes = np.log(ratio).polyfit("year", 1)["polyfit_coefficients"].sel(degree=1)
        pace.append(round(slopes.mean().item(), 4))
    return (*pace, 0.0)


def marginal_of(data: xr.Dataset, model: bm.AdaptiveReversion) -> Marginal:
    """For one population, on the model's own patterns."""
    deaths, exposure = (data[name].fillna(0).to_numpy()[0] for name in ("deaths", "exposure"))
    (years, ages), (year, age) = deaths.shape, np.indices(deaths.shape)
    patterns = {term.process.name: term.pattern.values(data) for term in model.terms_for(data)[1:]}
    line = dict(model.priors["trend"].arguments)["sigma"] * np.arange(years)

    def lasting(scales: dict[str, float]) -> np.ndarray:
        return np.outer(line, line) + damped_covariance(years, scales["sigma"], 1 - scales["decay"])

    def cohort(scales: dict[str, float]) -> np.ndarray:
        law = Generations("gamma", smooth=scales["smooth"], rough=scales["rough"])
        return law.covariance(years + ages - 1)

    parts = [
        Part(np.ones((1, ages)), age, lambda scales: 25 * np.eye(ages)),
        Part(patterns["common"], year, lasting),
        Part(
            patterns["common_passing"], year, lambda scales: scales["passing"] ** 2 * np.eye(years)
        ),
        Part(REACH.values(data), year - age + ages - 1, cohort),
    ]
    log_rate = np.log(deaths.clip(0.5) / exposure.clip(1e-9)) - patterns["clock"] * year
    return Marginal(log_rate, deaths, parts)


def scales_of(marginals: list[Marginal]) -> tuple[np.ndarray, dict[str, float]]:
    """Each population's ``OWN`` scales, and the ``COMMON`` ones."""
    count = len(marginals)
    start = np.log([*COMMON.values(), *[*OWN.values()] * count])
    # About each one's standard error, so that the search needs few steps.
    unit = np.r_[[0.04, 0.025, 0.02], [0.2, 0.1, 0.1] * count]

    def split(z: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        values = np.exp(start + unit * z)
        return values[3:].reshape(count, 3), dict(zip(COMMON, values[:3], strict=True))

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        own, common = split(z)
        results = [
            m(common | dict(zip(OWN, x, strict=True))) for m, x in zip(marginals, own, strict=True)
        ]
        slopes = [sum(found[name] for _, found in results) for name in COMMON]
        slopes += [found[name] for _, found in results for name in OWN]
        away = unit * z
        return away @ away / 2 - sum(loglik for loglik, _ in results), unit * (away - slopes)

    options = {"maxfun": 20, "gtol": 0.3}
    best = optimize.minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return split(best.x)


@functools.cache
def learnt_to(hmd: Path, last: int) -> dict:
    """The settings of ``AdaptiveReversion`` that the years to ``last`` give."""
    pace = pace_of(hmd, last)
    model, marginals = bm.AdaptiveReversion(pace=pace), []
    for sex in SEXES:
        data = read(hmd, sex, AGES, FIRST_YEAR, last)
        marginals += [marginal_of(data.sel(population=[name]), model) for name in PAPER]
    own, common = scales_of(marginals)

    def log_normal(name: str, share: float = 1.0) -> str:
        logs = np.log(own[:, list(OWN).index(name)] * share**0.5)
        return f"LogNormal({logs.mean():.2f}, {logs.std():.2f})"

    pensioners = [x for age, x in zip(PACE_AGES, pace, strict=True) if 55 <= age <= 85]
    decay = round(common["decay"] * DAMPING_WEIGHT)
    # Beside a common series, a population's own is expected to hold half of the variance.
    priors = {
        "drift": f"Normal({max(np.mean(pensioners), FASTEST_LONG_RUN):.4f}, 0.0075)",
        "drift_sigma": log_normal("sigma"),
        "departure_sigma": log_normal("sigma", 0.5),
        "damping": f"Beta({DAMPING_WEIGHT - decay}, {decay})",
        "common_passing_sd": log_normal("passing"),
        "passing_sd": log_normal("passing", 0.5),
        "dispersion": log_normal("dispersion"),
    }
    cohort_sd = tuple(round(float(common[name]), 4) for name in ("smooth", "rough"))
    return {"pace": pace, "cohort_sd": cohort_sd, "priors": priors}


if __name__ == "__main__":
    for name, value in learnt_to(Path(sys.argv[1]), 2019).items():
        print(name, "=", value)
