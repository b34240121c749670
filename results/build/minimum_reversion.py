"""The tables and figures of Kleinow and Vellekoop (2018) and of their slides, beside ours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from minimum_reversion_published import COUNTRIES, FROM_1921, SLIDES, TABLE_1, TABLE_2, TABLE_4
from page import CREDIT, grid, image, sampling, table, with_spread, yes_no

import bayesmort as bm
from bayesmort.inference.methods import minimum_reversion as methods
from bayesmort.reports import reversion_charts as charts

SEED = 1
HORIZON = 50
FULL, NESTED = "drift + reversion + ar", "drift + ar"
SYMBOLS = {"drift": "μ", "reversion": "λ", "ar": "ζ", "sigma": "σ̄", "rho": "ρ̄"}
RIVALS = {name: bm.MinimumReversion(kappa="fitted", towards=name) for name in ("mean", "maximum")}


@dataclass(frozen=True)
class Panel:
    """One data set, with each variant's estimate and posterior."""

    title: str
    data: xr.Dataset
    estimates: pd.DataFrame
    fits: dict[str, Any]
    scores: pd.DataFrame


def read(hmd: Path, sex: str, first: int, youngest: int = 0) -> xr.Dataset:
    """One of the paper's panels."""
    populations = FROM_1921 if first == 1921 else list(COUNTRIES)
    return bm.read(hmd, sex=sex, populations=populations, ages=(youngest, 95), years=(first, 2011))


def section(hmd: Path, out: Path) -> str:
    """The Markdown for the paper and the slides, with the figures saved under ``out``."""
    models = {name: methods.VARIANTS[name] for name in (NESTED, FULL)} | RIVALS
    paper = {key: _panel(read(hmd, *key), models) for key in TABLE_4}
    slides = {key: _panel(read(hmd, *key, youngest=20), methods.VARIANTS) for key in SLIDES}
    males = paper["male", 1951]
    joint = bm.sample(bm.MinimumReversion(), males.data, seed=SEED, progress=False)
    parts = [
        "## Minimum reversion (Kleinow and Vellekoop 2018)",
        "The paper used the HMD of April 2018, which has since been revised, so its estimates "
        "should come out close and not equal. μ is `drift`, λ `reversion` and ζ `ar`.",
        *_tables_1_and_2(),
        *_table_3(paper),
        *_table_4(paper),
        *_figures_1_and_2(paper["female", 1921].data, out),
        *_slides(slides, out),
        *_rivals(paper),
        *_joint(joint, males),
        *_leaders(joint, males, out),
        *_fan(joint, out),
    ]
    return "\n\n".join(parts) + "\n"


def _panel(data: xr.Dataset, models: Any) -> Panel:
    fits = {name: bm.sample(m, data, seed=SEED, progress=False) for name, m in models.items()}
    title = f"{data.sex.capitalize()}s {int(data.year[0])}–{int(data.year[-1])}"
    return Panel(title, data, methods.compare_dynamics(data, models), fits, bm.compare(fits))


def _tables_1_and_2() -> list[str]:
    paths = 1000
    found, parts = methods.long_run_table(paths=paths, seed=SEED), []
    method = (
        "C is the number of populations. A cell agrees if the paper's lies within three Monte "
        f"Carlo errors of our {paths:,} paths. The paper says s = 1, but its values are for σ = 1, "
        "that is s = √2. The slides print the same table without its last column."
    )
    tables = {
        "Table 1: the drift that the minimum causes": ("extra_drift", TABLE_1, method),
        "Table 2: the spread between populations": ("spread", TABLE_2, "Read it as Table 1."),
    }
    for title, (name, printed, about) in tables.items():
        rows, gaps = [], []
        for reversion, (exact, *simulated) in printed.items():
            ours = found[name].loc[reversion]
            gaps.extend(abs(ours["exact"] - simulated))
            gaps.append(abs(ours.loc[2, "exact"] - exact))
            is_close = abs(ours["simulated"] - simulated) <= 3 * ours["se"]
            judged = [
                f"{with_spread(value, error, '.4f')}, {yes_no(agrees)}"
                for value, error, agrees in zip(
                    ours["simulated"], ours["se"], is_close, strict=True
                )
            ]
            lines = {
                "Paper": (f"{exact:.4f}", [f"{x:.4f}" for x in simulated]),
                "Ours": (f"{ours.loc[2, 'exact']:.4f}", judged),
            }
            for source, (formula, cells) in lines.items():
                row = {"λ": reversion if source == "Paper" else "", "": source, "Formula": formula}
                rows.append(row | dict(zip((f"C = {c}" for c in ours.index), cells, strict=True)))
        parts += [
            f"### {title}",
            f"{about} Our exact values, by quadrature, differ from the paper's by at most "
            f"{max(gaps):.4f}.",
            table(rows),
        ]
    return parts


def _table_3(panels: dict[Any, Panel]) -> list[str]:
    cells = {first: panels["male", first].data["deaths"].size for first in (1921, 1951)}
    names = {
        first: ", ".join(f"{COUNTRIES[code]} ({code})" for code in codes)
        for first, codes in ((1921, FROM_1921), (1951, list(COUNTRIES)[len(FROM_1921) :]))
    }
    return [
        "### Table 3: the populations",
        table(
            {"Years": f"{first}–2011", "Cells for each sex": f"{cells[first]:,}", "Populations": x}
            for first, x in ((1921, names[1921]), (1951, f"Those, and {names[1951]}"))
        ),
    ]


def _table_4(panels: dict[Any, Panel]) -> list[str]:
    return [
        "### Table 4: the parameters",
        "Ages 0–95. Our estimate is the paper's two-stage one, and the posterior is of its second "
        'stage (`kappa="fitted"`). A row agrees if each printed value lies within one standard '
        "error of our estimate; for the averages σ̄ and ρ̄, within one posterior standard deviation. "
        "Those that do not are in bold. The posterior's ρ̄ is below the estimate's, since each "
        "population's prior is centred on 0; see its "
        "[sensitivity](#minimum-reversion-under-other-priors).",
        *_beside(panels, TABLE_4, "Table 4"),
    ]


def _beside(panels: dict[Any, Panel], printed: dict[Any, Any], title: str) -> list[str]:
    """The parameters and the goodness of fit, for each published row."""
    parameters, fit, used, gaps = [], [], [], []
    for key, panel in panels.items():
        ours = panel.estimates.loc[list(printed[key])]
        best = min(row["bic"] for row in printed[key].values())
        scores = panel.scores.loc[ours.index]
        paper_ranks = pd.Series({name: row["bic"] for name, row in printed[key].items()}).rank()
        for name, row in printed[key].items():
            used.append(panel.fits[name])
            label = f"{panel.title}, {name}" if name == ours.index[0] else name
            parameters += _parameter_rows(label, row, panel.fits[name])
            own = ours.loc[name]
            gaps.append(abs(own["paper_loglik"] - row["loglik"]))
            fit.append(
                {
                    "Model": label,
                    "K": f"{row['k']} / {own['n_parameters']:.0f}",
                    "log L": f"{row['loglik']:.2f} / {own['paper_loglik']:.2f}",
                    "BIC": f"{row['bic']:.2f} / {own['paper_bic']:.2f}",
                    "BIC less the best": f"{row['bic'] - best:.1f} / "
                    f"{own['paper_bic'] - ours['paper_bic'].min():.1f}",
                    "Same rank": yes_no(paper_ranks[name] == ours["paper_bic"].rank()[name]),
                    "LOO": f"{scores.loc[name, 'elpd_loo']:.1f}",
                    "High Pareto k": int(scores.loc[name, "n_high_pareto_k"]),
                }
            )
    return [
        table(parameters),
        f"### {title}: the ranking by BIC",
        "Pairs are the published value / ours, in the paper's convention: log L without its 2π "
        "term, and n = (T − 2) C in BIC. "
        f"Our log L is {min(gaps):.0f} to {max(gaps):.0f} from the published one, so only the "
        f"ranking is checked. LOO leaves out one year. {sampling(used)}",
        table(fit),
    ]


def _parameter_rows(title: str, printed: dict[str, float], fit: Any) -> list[dict[str, str]]:
    point, posterior = methods.summary(bm.estimate(fit.model, fit.data)), methods.summary(fit)
    paper = (
        pd.DataFrame({"value": pd.Series(printed), "sd": np.nan})
        .reindex(point.index)
        .dropna(subset="value")
    )
    gap = abs(point["value"] - paper["value"]) / point["sd"].fillna(posterior["sd"])
    ours, apart = _cells(point), [SYMBOLS[name] for name in gap.index[gap > 1]]
    ours |= {symbol: f"**{ours[symbol]}**" for symbol in apart}
    return [
        {"Model": title, "": "Published", **_cells(paper), "Agree": ""},
        {"Model": "", "": "Estimate", **ours, "Agree": yes_no(not apart)},
        {"Model": "", "": "Posterior", **_cells(posterior), "Agree": ""},
    ]


def _cells(summary: pd.DataFrame) -> dict[str, str]:
    cells = dict.fromkeys(SYMBOLS.values(), "")
    for name, (value, sd) in summary.iterrows():
        cells[SYMBOLS[name]] = f"{value:.4f}" if np.isnan(sd) else with_spread(value, sd, ".4f")
    return cells


def _figures_1_and_2(data: xr.Dataset, out: Path) -> list[str]:
    point = bm.estimate(bm.CommonAgeEffect(), data)
    ages, axes = grid(1, 2)
    for name, ax in zip(("alpha", "beta"), axes[0], strict=True):
        charts.age_effect(point, name, ax=ax)
    beta = point.parameters["beta"]
    bump = (beta - (beta.shift(age=1) + beta.shift(age=-1)) / 2).sel(age=slice(40, 90))
    is_round = bump["age"] % 10 == 0
    return [
        "### Figure 1: the age effects",
        "Females, 1921–2011. The paper points to age heaping. From 40 to 90, β lies "
        f"{float(bump[is_round].mean()):.3f} above its neighbours' mean at multiples of ten, on "
        f"average, and {float(bump[~is_round].mean()):.3f} at other ages.",
        image(ages, out, "reversion-figure-1", "α and β by age"),
        "### Figure 2: scenarios with and without reversion",
        "The same panel. Each scenario is one path at its own model's estimate, from the same "
        "random numbers; the paper's random numbers are not known.",
        _scenarios(data, out, "reversion-figure-2", ["with AR and reversion", "with AR"]),
    ]


def _scenarios(data: xr.Dataset, out: Path, name: str, chosen: Any = slice(None)) -> str:
    kappa = methods.scenarios(data, 2 * HORIZON, SEED).sel(scenario=chosen)
    figure, axes = grid(1, len(kappa), height=3.4)
    for scenario, ax in zip(kappa, axes[0], strict=True):
        charts.period_effects(scenario, ax=ax).set_ylim(kappa.min() - 0.1, kappa.max() + 0.1)
    return image(figure, out, name, f"Scenarios of κ for {data.sex}s")


def _slides(panels: dict[Any, Panel], out: Path) -> list[str]:
    point = bm.estimate(bm.CommonAgeEffect(), panels["male", 1951].data)
    figure, axes = grid(1, 3)
    charts.age_effect(point, "alpha", ax=axes[0, 0])
    charts.age_effect(point, "beta", ax=axes[0, 1])
    charts.period_effects(point, ax=axes[0, 2])
    return [
        "### The slides' tables: the parameters",
        "Ages 20–95, with agreement judged as for Table 4. The slides call reversion KV.",
        *_beside(panels, SLIDES, "The slides' tables"),
        "### The slides' figures",
        "The age effects and κ, the fitted log death rate at 70, for males aged 20–95.",
        image(figure, out, "reversion-slides-effects", "α, β and κ"),
        "Their three kinds of scenario, for males and then for females. The slides show the "
        "males' twice, and do not say how the two sets differ.",
        *(_scenarios(p.data, out, f"reversion-slides-{sex}") for (sex, _), p in panels.items()),
    ]


def _rivals(panels: dict[Any, Panel]) -> list[str]:
    targets, rows = {NESTED: "none", FULL: "minimum"} | {k: k for k in RIVALS}, []
    for panel in panels.values():
        for name, target in targets.items():
            point, score = panel.estimates.loc[name], panel.scores.loc[name]
            posterior = _cells(methods.summary(panel.fits[name]))
            rows.append(
                {
                    "Panel": panel.title if name == NESTED else "",
                    "Target": target,
                    "Posterior λ": posterior["λ"],
                    "BIC less the best": f"{point['delta_bic']:.1f}",
                    "LOO less the best": with_spread(score["elpd_diff"], score["se_diff"], ".1f"),
                    "High Pareto k": int(score["n_high_pareto_k"]),
                }
            )
    return [
        "### Reversion to the mean and to the maximum",
        "The paper leaves other targets to future work. The target cancels from the gap between "
        "two populations, so only their common movement can tell one from another. "
        + sampling(panel.fits[name] for panel in panels.values() for name in RIVALS),
        table(rows),
    ]


def _joint(joint: Any, panel: Panel) -> list[str]:
    second = panel.fits[FULL]
    results = {
        "Two-stage estimate": bm.estimate(second.model, panel.data),
        "Second stage's posterior": second,
        "Joint posterior": joint,
    }
    rows = [{"": name} | _cells(methods.summary(result)) for name, result in results.items()]
    limits = []
    for name, result in results.items():
        found, checks = methods.long_run(result), methods.propositions(result, within=HORIZON)
        row = {"": name}
        for title, quantity, form in (
            ("Extra drift", "extra_drift", ".4f"),
            ("Long-run spread", "spread", ".2f"),
            ("Half-life of a gap", "half_life", ".0f"),
        ):
            low, median, high = (f"{x:{form}}" for x in found.loc[quantity, ["5%", "value", "95%"]])
            row[title] = median if low == high else f"{median} ({low} to {high})"
        if isinstance(result, bm.Estimate):
            shown = checks.map({0: "fails", 1: "holds"})
        else:
            shown = checks.map("{:.2f}".format)
        row["P(cointegrated)"] = shown["cointegrated"]
        row[f"P(gaps halve in {HORIZON} years)"] = shown["gaps halve"]
        limits.append(row | {"P(minimum falls in 2012)": f"{methods.minimum_falls(result):.2f}"})
    return [
        "### The joint model",
        f"{panel.title}. Here κ is latent, so the Poisson noise in its estimate is not taken for "
        f"part of its dynamics. {joint.diagnostics!r} {' '.join(joint.cautions)}",
        table(rows),
        "What the dynamics imply, with medians and 90% intervals, by "
        "[our extensions](../docs/minimum-reversion.md#the-long-run) of Propositions 1 and 2. The "
        "prior gives λ = 0 no weight, so the probability of cointegration is no evidence for it.",
        table(limits),
    ]


def _leaders(joint: Any, panel: Panel, out: Path) -> list[str]:
    paths = bm.forecast(joint, HORIZON)
    fits = {"With reversion": panel.fits[FULL], "Without": panel.fits[NESTED]}
    figure, axes = grid(1, 2, height=3.4)
    charts.leaders(paths, ax=axes[0, 0])
    charts.spread({k: bm.forecast(fit, HORIZON) for k, fit in fits.items()}, ax=axes[0, 1])
    last = methods.leaders(paths).iloc[-1]
    return [
        "### Who leads",
        f"In the joint posterior, the likeliest to hold the minimum in {last.name} is "
        f"{COUNTRIES[last.idxmax()]}, with probability {last.max():.2f}. The model lets noisy, "
        "small populations lead by chance. The spread is from the second stage's posteriors.",
        image(figure, out, "reversion-leaders", "Who leads, and the spread between populations"),
    ]


def _fan(joint: Any, out: Path, population: str = "GBRTENW") -> list[str]:
    options = {"horizon": HORIZON, "jump_off": "observed"}
    numbers = bm.plot.fan_numbers(
        bm.forecast(joint, **options),
        "life_expectancy",
        population=population,
        fixed=bm.forecast(joint, parameters="fixed", **options),
        observed=joint,
    )
    title = f"{COUNTRIES[population]}, males: minimum reversion among {len(COUNTRIES)} populations"
    figure, axes = grid(1, 1, width=8, height=4.2)
    bm.plot.fan(replace(numbers, title=title, source=CREDIT), ax=axes[0, 0])
    figure.savefig(out / "figures" / "reversion-fan.png", dpi=160)
    return [
        "### A forecast",
        "From the joint posterior, starting at the last observed rates. This model holds its drift "
        "constant; the [backtest](backtest.md) shows how often its intervals cover.",
        "![Life expectancy at birth](figures/reversion-fan.png)",
    ]
