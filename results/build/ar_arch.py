"""The tables and figures of Doukhan, Pommeret, Rynkiewicz and Salhi (2017), beside ours."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from page import grid, image, sampling, table, with_spread, yes_no

import bayesmort as bm
from bayesmort.inference.methods import ar_arch
from bayesmort.reports import paper_charts as charts

SEED = 1
NAMES = {"USA": "US", "FRATNP": "France", "GBRTENW": "England & Wales"}
AGES = (65, 75, 85)
# The paper's symbols, with the lags that its Example 1 gives them.
SYMBOLS = {"β": "beta[1,1]", "α₀": "alpha0", "α⁺": "alpha[0,1]", "α⁻": "alpha[1,0]"}
# Truth, then the quartiles and the mean. The printed rows of α₀ and α⁻ are exchanged here.
TABLE_1 = {
    "β": (0.50, 0.453, 0.496, 0.544, 0.498),
    "α₀": (0.01, 0.009, 0.010, 0.011, 0.010),
    "α⁺": (0.20, 0.166, 0.193, 0.220, 0.194),
    "α⁻": (0.06, 0.034, 0.060, 0.078, 0.061),
}
TABLE_2 = {
    ("USA", 2013): (-0.015, 4.81e-4, 0.221, 0.195),
    ("FRATNP", 2013): (-0.098, 7.25e-4, 0.315, 0.445),
    ("GBRTENW", 2013): (0.028, 6.79e-4, 0.312, 0.429),
    ("USA", 2009): (-0.024, 5.01e-4, 0.208, 0.172),
    ("FRATNP", 2009): (-0.099, 7.32e-4, 0.328, 0.463),
    ("GBRTENW", 2009): (0.021, 6.58e-4, 0.334, 0.441),
}
TABLE_3 = {
    "USA": (4.71e-4, 7.57e-4, 1.32e-3),
    "FRATNP": (8.35e-4, 1.07e-3, 1.72e-3),
    "GBRTENW": (7.08e-4, 8.61e-4, 1.02e-3),
}


def section(hmd: Path, out: Path) -> str:
    """The Markdown for the paper, with its figures saved under ``out``."""
    panel = bm.read(hmd, sex="male", populations=list(NAMES), ages=(55, 89), years=(1960, 2013))
    data = {(p, last): panel.sel(population=[p], year=slice(None, last)) for p, last in TABLE_2}
    fits = {key: bm.sample(bm.ARArch(), part, seed=SEED) for key, part in data.items()}
    to_2012 = {p: panel.sel(population=[p], year=slice(None, 2012)) for p in NAMES}
    whole = {p: fits[p, 2013] for p in NAMES}
    parts = [
        "## AR-ARCH random field (Doukhan, Pommeret, Rynkiewicz and Salhi 2017)",
        "Males aged 55–89, from 1960. The numbers of tables and figures are those of the "
        "preprint, hal-01367308. α⁺ is the lag `0,1` and α⁻ the lag `1,0`, as in its Example 1.",
        *_diagrams(out),
        *_table_1(),
        *_table_2(fits),
        *_table_3(to_2012),
        *_out_of_sample(to_2012, out),
        *_residuals(whole, out),
        *_selection(whole),
        *_moments(whole),
    ]
    return "\n\n".join(parts) + "\n"


def _diagrams(out: Path) -> list[str]:
    lags, axes = grid(1, 1, width=5)
    charts.neighbourhood(bm.ARArch(), ax=axes[0, 0])
    fields, axes = grid(1, 2)
    for beta, ax in zip((0.7, 0.1), axes[0], strict=True):
        x = ar_arch.simulate_field({"1,1": beta}, 0.01, {"1,0": 0.1, "0,1": 0.1}, seed=SEED)
        charts.field_map(x, ax=ax).set_title(f"Simulated, β = {beta}")
    return [
        "### Figures 1 to 3: neighbourhoods and simulated fields",
        image(lags, out, "ar-arch-lags", "The causal lags, and the three-level model's", credit=""),
        image(fields, out, "ar-arch-fields", "Two simulated fields", credit=""),
    ]


def _table_1() -> list[str]:
    beta, alpha0, plus, minus = (row[0] for row in TABLE_1.values())
    draws = 1000
    study = ar_arch.monte_carlo(
        {"1,1": beta}, alpha0, {"0,1": plus, "1,0": minus}, draws=draws, seed=SEED
    )
    rows = []
    for symbol, (truth, *printed) in TABLE_1.items():
        ours = study.loc[SYMBOLS[symbol]]
        found = ours[["q1", "median", "q3", "mean"]].to_numpy()
        # Three standard errors of the difference between two studies' quartiles, and the rounding.
        is_close = np.abs(found - printed) <= 3 * 1.36 * ours["sd"] * np.sqrt(2 / draws) + 5e-4
        rows.append(
            {
                "Parameter": symbol,
                "Truth": truth,
                "Paper's quartiles": _list(printed[:3]),
                "Ours": _list(found[:3], ".4f"),
                "Theorem 4's": _list([ours["theory_q1"], truth, ours["theory_q3"]], ".4f"),
                "Quartiles agree": yes_no(is_close[:3].all()),
                "Paper's spread / ours": f"{np.ptp(printed[:3]) / np.ptp(found[:3]):.1f}",
                "Paper's mean": f"{printed[3]:.3f}",
                "Our mean": f"{found[3]:.3f}",
                "Means agree": yes_no(is_close[3]),
            }
        )
    return [
        "### Table 1: the Monte Carlo study",
        f"The QMLE on {draws:,} simulated fields of 30 ages and 45 years. The paper appears to "
        "have exchanged the rows of α₀ and α⁻, which we exchange back. Figures agree if they lie "
        "within three Monte Carlo standard errors. No posterior belongs here, since the table is "
        "of an estimator's distribution.",
        table(rows),
    ]


def _list(values: Any, form: str = ".3f") -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def _table_2(fits: dict[tuple[str, int], Any]) -> list[str]:
    rows, agreed, flipped_agreed = [], [], []
    for (population, last), fit in fits.items():
        point, draws = bm.estimate(fit.model, fit.data).summary(), fit.draws()
        flipped = bm.estimate(bm.ARArch(mean_lags="-1,1"), fit.data).summary()
        flipped = flipped.rename({"beta[-1,1]": "beta[1,1]"})
        for (symbol, key), printed in zip(SYMBOLS.items(), TABLE_2[population, last], strict=True):
            name, _, lag = key.rstrip("]").partition("[")
            values = draws[name].sel({draws[name].dims[-1]: lag}) if lag else draws[name]
            form = ".3f" if lag else ".5f"
            for estimates, verdicts in (point, agreed), (flipped, flipped_agreed):
                value, error = estimates.loc[key]
                verdicts.append(abs(value - printed) <= 2 * error)
            rows.append(
                {
                    "Population": f"{NAMES[population]}, to {last}" if symbol == "β" else "",
                    "Parameter": symbol,
                    "Paper": f"{printed:{form}}",
                    "Our QMLE": with_spread(*point.loc[key], form),
                    "Agree": yes_no(agreed[-1]),
                    "Posterior": with_spread(values.mean(), values.std(), form),
                    "QMLE with mean lag `-1,1`": with_spread(*flipped.loc[key], form),
                }
            )
    stable = min(ar_arch.stationarity(f).loc["recursion", "probability"] for f in fits.values())
    return [
        "### Table 2: parameter estimates",
        f"{sum(agreed)} of the {len(agreed)} printed values lie within two standard errors of our "
        f"QMLE of the model as written. With the mean lag `-1,1` in place of `1,1`, as if the grid "
        f"had been flipped, {sum(flipped_agreed)} do. The lowest posterior probability of a "
        f"stable field is {stable:.2f}. {sampling(fits.values())}",
        table(rows),
    ]


def _table_3(data: dict[str, xr.Dataset]) -> list[str]:
    rows, ratios = [], []
    for population, part in data.items():
        ours, printed = ar_arch.in_sample_rmse(part), TABLE_3[population]
        ratios.extend(ours / printed)
        cells = {
            name: f"{1e4 * paper:.1f} / {1e4 * value:.1f}"
            for (name, value), paper in zip(ours.items(), printed, strict=True)
        }
        is_same = (np.argsort(printed) == np.argsort(ours.to_numpy())).all()
        verdict = {"Our best": ours.idxmin(), "Same ranking": yes_no(is_same)}
        rows.append({"Population": NAMES[population]} | cells | verdict)
    return [
        "### Table 3: in-sample error",
        "The RMSE of death rates × 10⁴ to 2012, the paper's / ours, at the point estimates. We fit "
        f"Lee-Carter and CBD by Poisson likelihood. Our errors are {min(ratios):.1f} to "
        f"{max(ratios):.1f} times the paper's.",
        table(rows),
    ]


def _out_of_sample(data: dict[str, xr.Dataset], out: Path) -> list[str]:
    tests = {p: ar_arch.out_of_sample(part, 1999, seed=SEED) for p, part in data.items()}
    images = []
    for number, what in (4, "rate"), (5, "rmse"), (6, "expectancy"):
        figure, axes = grid(3, 3, height=2.4)
        for (population, test), column in zip(tests.items(), axes.T, strict=True):
            for age, ax in zip(AGES, column, strict=True):
                charts.out_of_sample(test.sel(year=slice(1980, None)), what, age, ax=ax)
                ax.get_legend().set_visible(ax is axes[0, 0])
            column[0].set_title(NAMES[population])
        caption = f"Figure {number}"
        figure.suptitle(caption)
        images.append(image(figure, out, f"ar-arch-figure-{number}", caption))
    rows, covered = [], 0
    for population, test in tests.items():
        bayes = ar_arch.out_of_sample(data[population], 1999, posterior=True, seed=SEED)
        for name in test["model"].to_numpy():
            (error, inside), posterior = _scores(test, name), _scores(bayes, name)
            covered += name == "AR-ARCH" and inside == 1
            rows.append(
                {
                    "Population": NAMES[population],
                    "Model": name,
                    "RMSE × 10⁴": f"{1e4 * error:.1f}",
                    "With the posterior": f"{1e4 * posterior[0]:.1f}",
                    "Life expectancies covered": f"{inside:.0%}",
                    "Covered with the posterior": f"{posterior[1]:.0%}",
                }
            )
    return [
        "### Figures 4 to 6: fit to 1999, forecast to 2012",
        "We follow the text, which fits from 1960 and shows 95% intervals; the captions say 1975 "
        "and 90%. The charts hold the parameters at their point estimates, as the paper does. The "
        "paper finds that the field's intervals contain the observed life expectancies at 65, 75 "
        f"and 85. Ours contain all of them in {covered} of the {len(tests)} populations. The RMSE "
        "is that of the median rate, over all ages and forecast years.",
        table(rows),
        *images,
    ]


def _scores(test: xr.Dataset, model: str) -> tuple[float, float]:
    test = test.sel(model=model, year=slice(test.attrs["origin"] + 1, None))
    lower, _, upper = test["expectancy"].transpose("bound", ...)
    inside = (lower <= test["observed_expectancy"]) & (test["observed_expectancy"] <= upper)
    return float((test["rmse"].isel(year=-1) ** 2).mean()) ** 0.5, float(inside.mean())


def _residuals(fits: dict[str, Any], out: Path) -> list[str]:
    figure, axes = grid(2, 3, height=2.6)
    rows, students = [], []
    for (population, fit), (top, bottom) in zip(fits.items(), axes.T, strict=True):
        student = bm.sample(bm.ARArch(noise="student-t"), fit.data, seed=SEED)
        students.append(student)
        charts.field_map(fit, ax=top).set_title(NAMES[population])
        charts.innovation_density(student, ax=bottom)
        scores, nu = bm.compare({"gaussian": fit, "student-t": student}), student.draws()["nu"]
        rows.append(
            {
                "Population": NAMES[population],
                "Gaussian LOO": f"{scores.loc['gaussian', 'elpd_loo']:.1f}",
                "Student-t LOO": f"{scores.loc['student-t', 'elpd_loo']:.1f}",
                "High Pareto k": int(scores["n_high_pareto_k"].sum()),
                "`nu`, 5% to 95%": _list(nu.quantile([0.05, 0.95]).to_numpy(), ".0f"),
            }
        )
    return [
        "### Residuals, and Gaussian against Student-t noise",
        "The paper proposes these and does not show them. A vertical stripe is a shock that all "
        "ages share in one year, and a diagonal one belongs to a cohort. Under the model, the "
        f"residuals would show neither. {sampling(students)}",
        image(figure, out, "ar-arch-residuals", "Residual maps and innovation densities"),
        table(rows),
    ]


def _selection(fits: dict[str, Any]) -> list[str]:
    rows, chosen = [], []
    for population, fit in fits.items():
        ranking = ar_arch.select_neighbourhoods(fit.data)
        best = ranking.iloc[0]
        model = bm.ARArch(mean_lags=best["mean_lags"], variance_lags=best["variance_lags"])
        wider = bm.sample(model, fit.data, seed=SEED)
        chosen.append(wider)
        loo = bm.compare({"paper": fit, "best": wider})["elpd_loo"]
        paper, conditions = bm.estimate(fit.model, fit.data), ar_arch.stationarity(wider)
        rows.append(
            {
                "Population": NAMES[population],
                "Mean lags": f"`{best['mean_lags']}`",
                "Variance lags": f"`{best['variance_lags']}`",
                "Gain in log L": f"{best['loglik'] - paper.loglik:.0f}",
                "Fall in BIC": f"{paper.bic - best['bic']:.0f}",
                "Gain in LOO": f"{loo['best'] - loo['paper']:.0f}",
                "P(sufficient condition)": f"{conditions.loc['sufficient', 'probability']:.2f}",
                "P(stable)": f"{conditions.loc['recursion', 'probability']:.2f}",
            }
        )
    return [
        "### Neighbourhood selection",
        f"The paper leaves this open. Here is the best by BIC of {len(ranking)} neighbourhoods, "
        f"against the paper's. {sampling(chosen)}",
        table(rows),
    ]


def _moments(fits: dict[str, Any]) -> list[str]:
    rows = []
    for population, fit in fits.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The .*moment equations")
            found = ar_arch.moment_estimates(fit.data)
        for system, values in found.items():
            cells = {
                symbol: "singular" if np.isnan(values[key]) else f"{values[key]:.3g}"
                for symbol, key in SYMBOLS.items()
            }
            rows.append({"Population": NAMES[population], "Equations": system} | cells)
    return [
        "### Section 3.2: moment estimates",
        "The paper's equations, in leverages, are singular unless the third moments are clearly "
        "not zero. Those in squares need no skewness. A negative α makes no field at all.",
        table(rows),
    ]
