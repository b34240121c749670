"""Medford's (2021) table and figures, beside ours."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from page import grid, image, sampling, table, with_spread, yes_no

import bayesmort as bm
from bayesmort.inference.methods import gumbel_ar
from bayesmort.reports import paper_charts as charts

YEARS = (1965, 2017)
SEED = 1
# Each estimate with its standard error, as the slides print them.
SLIDES = {
    "male": {"alpha": ("0.30", "0.13"), "mu": ("70.5", "0.05"), "sigma": ("0.27", "0.04")},
    "female": {"alpha": ("0.49", "0.12"), "mu": ("75.9", "0.06"), "sigma": ("0.24", "0.04")},
}
MODELS = {"Gumbel AR": bm.GumbelAR(estimator="mle"), "Gaussian AR": bm.GaussianAR()}


def section(hmd: Path, out: Path) -> str:
    """The Markdown for the slides, with its figures saved under ``out``."""
    data = {sex: bm.read(hmd, sex=sex, years=YEARS) for sex in SLIDES}
    moments = {sex: bm.estimate(bm.GumbelAR(), data[sex]) for sex in SLIDES}
    mles = {s: {k: bm.estimate(m, data[s]) for k, m in MODELS.items()} for s in SLIDES}
    fits = {s: {k: bm.sample(m, data[s], seed=SEED) for k, m in MODELS.items()} for s in SLIDES}
    count = moments["male"].data.sizes["population"]
    parts = [
        "## Gumbel AR (Medford 2021)",
        f"The record life expectancy at birth among {count} HMD series, {YEARS[0]}–{YEARS[1]}. "
        "The slides do not number their table or figures, so they are named here by slide title. "
        + sampling(fit for pair in fits.values() for fit in pair.values()),
        *_data(moments, out),
        *_estimates(moments, mles, fits),
        *_checks(moments, mles, out),
        *_comparison(mles, fits),
        *_passage(fits, out),
    ]
    return "\n\n".join(parts) + "\n"


def _data(moments: dict[str, Any], out: Path) -> list[str]:
    figure, axes = grid(2, 2)
    for (sex, point), (top, bottom) in zip(moments.items(), axes.T, strict=True):
        charts.record(point, ax=top).set_title(f"{sex.capitalize()}s")
        charts.record_residuals(point, ax=bottom)
    return ["### Data", image(figure, out, "gumbel-record", "The record and its residuals")]


def _estimates(moments: dict[str, Any], mles: dict[str, Any], fits: dict[str, Any]) -> list[str]:
    rows, agreed = [], []
    for sex, point in moments.items():
        mle, draws = mles[sex]["Gumbel AR"], fits[sex]["Gumbel AR"].draws()
        for name in "alpha", "mu", "sigma", "slope":
            printed = SLIDES[sex].get(name)
            if printed:
                rounding = 0.5 * 10.0 ** -len(printed[0].partition(".")[2])
                gap = abs(float(point.parameters[name]) - float(printed[0]))
                agreed.append(gap <= float(printed[1]) + rounding)
            rows.append(
                {
                    "Sex": sex,
                    "Parameter": f"`{name}`",
                    "Slides": " ± ".join(printed) if printed else "not given",
                    "Our moments": with_spread(point.parameters[name], point.standard_errors[name]),
                    "Agree": yes_no(agreed[-1]) if printed else "",
                    "Our MLE": with_spread(mle.parameters[name], mle.standard_errors[name]),
                    "Posterior": with_spread(draws[name].mean(), draws[name].std()),
                }
            )
    given = " and ".join(f"{point.details['mu_se_given_slope']:.2f}" for point in moments.values())
    return [
        "### Parameter estimates",
        f"{sum(agreed)} of the {len(agreed)} printed estimates agree with our moment estimates, "
        "that is, lie within their printed standard error and rounding. The slides do not mention "
        "a trend; we remove a least-squares line. Our standard error of `mu` includes the error of "
        f"that line's slope. Without it, as in the slides, it is {given} for males and females.",
        table(rows),
    ]


def _checks(moments: dict[str, Any], mles: dict[str, Any], out: Path) -> list[str]:
    order, order_axes = grid(2, 2, height=2.6)
    laws, law_axes = grid(1, 2)
    diagnostics, outside = [], []
    for n, (sex, point) in enumerate(moments.items()):
        title = f"{sex.capitalize()}s"
        charts.correlogram(point, ax=order_axes[0, n]).set_title(title)
        charts.correlogram(point, partial=True, ax=order_axes[1, n])
        later = gumbel_ar.autocorrelations(point).iloc[1:]
        outside.append(f"{(later['pacf'].abs() > later['bound']).sum()} of {len(later)} for {sex}s")
        charts.conditional_distribution(*mles[sex].values(), ax=law_axes[0, n]).set_title(title)
        figure, axes = grid(2, 2, width=8, height=2.6)
        figure.suptitle(title)
        charts.marginal_distribution(point, ax=axes[0, 0])
        charts.qq(point, ax=axes[0, 1])
        charts.marginal_distribution(point, cumulative=True, ax=axes[1, 0])
        charts.pp(point, ax=axes[1, 1])
        diagnostics.append(image(figure, out, f"gumbel-diagnostics-{sex}", f"Diagnostics, {sex}s"))
    return [
        "### Order checking",
        "An AR(1) has no partial autocorrelation after lag 1. The later lags that lie outside the "
        f"95% band are {' and '.join(outside)}.",
        image(order, out, "gumbel-order", "ACF and PACF"),
        "### Marginal distribution checking I and II",
        "The slides show histograms of next year's value under each model. These are the exact "
        "densities, given the last record, at each model's maximum-likelihood estimate.",
        image(laws, out, "gumbel-conditional", "Conditional densities"),
        "### Model diagnostics I and II",
        "The record less its trend, against the Gumbel law at the moment estimates.",
        *diagnostics,
    ]


def _comparison(mles: dict[str, Any], fits: dict[str, Any]) -> list[str]:
    rows, verdicts = [], []
    for sex in SLIDES:
        scores = bm.compare(fits[sex])
        for name, mle in mles[sex].items():
            score = scores.loc[name]
            rows.append(
                {
                    "Sex": sex,
                    "Model": name,
                    "log L": f"{mle.loglik:.2f}",
                    "BIC": f"{mle.bic:.2f}",
                    "LOO": with_spread(score["elpd_loo"], score["se_loo"], ".1f"),
                    "High Pareto k": int(score["n_high_pareto_k"]),
                    "Weight": f"{score['weight']:.2f}",
                }
            )
        loo, by_bic = scores["elpd_loo"], min(mles[sex], key=lambda name: mles[sex][name].bic)
        verdicts.append(
            f"For {sex}s, BIC prefers the {by_bic}, and LOO the {loo.idxmax()} by "
            f"{loo.max() - loo.min():.1f} ± {scores['se_diff'].max():.1f}."
        )
    claim = "The slides conclude that the Gumbel AR fits better."
    return ["### Gumbel against Gaussian", " ".join([claim, *verdicts]), table(rows)]


def _passage(fits: dict[str, Any], out: Path) -> list[str]:
    figure, axes = grid(1, 2)
    rows = []
    for ax, (sex, pair) in zip(axes[0], fits.items(), strict=True):
        fit = pair["Gumbel AR"]
        first = 5 * int(fit.data["record"].max() // 5) + 5
        levels = (first, first + 5)
        charts.passage(fit, *levels, seed=SEED, ax=ax).set_title(f"{sex.capitalize()}s")
        for level in levels:
            low, median, high = gumbel_ar.passage_year(fit, level, seed=SEED)
            rows.append({"Sex": sex, "Level": level, "Median year": median, "90%": f"{low}–{high}"})
    return [
        "### When the record passes a level",
        f"The slides leave forecasts to future work. These are from the posterior at {YEARS[1]}, "
        "and assume that the line goes on.",
        table(rows),
        image(figure, out, "gumbel-passage", "Probability of passing each level"),
    ]
