"""Simulation-based calibration of the models: python results/build/calibration.py OUT"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from page import grid, image, table, yes_no
from scipy import stats

import bayesmort as bm
from bayesmort.data.output import atomic, check_writable
from bayesmort.inference.backtesting.calibration import LOG_LIKELIHOOD, RANKED_DRAWS
from bayesmort.models import terms
from bayesmort.models.base.counts import CountModel
from bayesmort.models.base.model import Model
from bayesmort.models.gaussian_ar import GaussianSeries

SEED = 1
LEVEL = 0.01
BINS = 10
PANELS = 6
SAMPLER = {"chains": 4, "draws": None, "tune": None}  # as ``sample`` does by default
CREDIT = "Simulated data"


class FlippedField(bm.ARArch):
    """Wrong on purpose: the mean looks at the next age a year before, not at the same cohort."""

    @property
    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean_lags.array * [-1, 1], self.variance_lags.array


class GaussianShocks(bm.GumbelAR):
    """Wrong on purpose: Gaussian shocks in place of the log-stable ones."""

    series = GaussianSeries


@dataclass(frozen=True)
class Study:
    """A model on a design, and a pair (fitted, simulator) for which the check must fail."""

    model: Model
    template: xr.Dataset
    design: str
    narrowed: str
    mistake: str
    wrong: tuple[Model, Model]


def counts(model: CountModel, template: xr.Dataset) -> Study:
    sizes = [f"{template.sizes[dim]} {dim}s" for dim in ("population", "year", "age")]
    return Study(
        model,
        template,
        ", ".join(sizes).removeprefix("1 populations, "),
        "The default priors give ages without any death, and death rates far above 1.",
        "Deaths are overdispersed, and the likelihood is Poisson",
        (model.updated({"deaths": "poisson"}), model.updated({"deaths": "negative-binomial"})),
    )


def small_areas() -> Study:
    """Both sexes of a large, a middling and a tiny area, with a covariate."""
    areas = bm.example(sex="male,female").isel(population=slice(6), year=slice(5))
    areas = areas.sel(age=slice(69, 71))
    areas = areas * xr.DataArray(np.repeat([1, 0.05, 0.002], 2), dims="population")
    poverty = dict(zip(areas["country"].to_numpy()[::2].tolist(), (-1, 0.5, 0), strict=True))
    study = counts(bm.SmallArea(covariates={"poverty": poverty}), areas)
    return replace(study, narrowed="The priors are the defaults.")


def studies() -> list[Study]:
    example = bm.example()
    panel = example.isel(population=slice(3), year=slice(10)).sel(age=slice(69, 71))
    rates = {
        "alpha": "Normal(0, 0.5)",
        "beta": "Normal(1, 0.2)",
        "kappa_first": "Normal(-3.5, 0.3)",
    }
    wider = example.isel(population=slice(2), year=slice(10)).sel(age=slice(68, 72))
    with_the_young = example.isel(population=slice(2), year=slice(10)).sel(age=slice(44, 46))
    level = {"alpha": "Normal(-3.5, 0.3)"}
    processes = bm.Composed(
        terms.Age("alpha"),
        terms.Period(terms.ONE, terms.DampedDrift("trend", by="all")),
        terms.Period(terms.ONE, terms.Passing("winter")),
        terms.Period(terms.LINEAR, terms.RandomWalk("tilt", sums_to=0)),
        terms.Cohort(terms.ONE, terms.AR1("gamma", without_trend=1)),
        priors=level,
    )
    found = [
        counts(bm.AdaptiveReversion(priors=level, pandemic="1975-1977"), with_the_young),
        counts(bm.CommonAgeEffect(priors=rates), panel),
        counts(bm.MinimumReversion(priors=rates), panel),
        counts(bm.APC(priors=level), wider.isel(population=[0])),
        counts(processes, wider),
        small_areas(),
    ]
    field = bm.ARArch(priors={"alpha": "HalfNormal(0.3)"})
    record = bm.GumbelAR(priors={"mu": "Normal(75, 5)"})
    return [
        *found,
        Study(
            field,
            example.isel(population=[0], year=slice(12)).sel(age=slice(60, 69)),
            "12 years, 10 ages",
            "The default prior gives some explosive fields, whose rates change a millionfold.",
            "The mean reads the lag (−1, 1) in place of (1, 1)",
            (FlippedField(priors=field.priors), field),
        ),
        Study(
            record,
            example.isel(year=slice(20)),
            "20 years",
            "The default prior gives some negative life expectancies.",
            "The shocks are taken to be Gaussian",
            (GaussianShocks(priors=record.priors), record),
        ),
    ]


def row(ranks: xr.Dataset, **first: str) -> dict[str, Any]:
    return first | {
        "Fits": ranks.sizes["replication"],
        "Quantities": ranks.sizes["quantity"],
        "Least uniform": f"`{ranks['p_value'].idxmin().item()}`",
        "Corrected p": f"{ranks.attrs['p_value']:.2g}",
    }


def true_row(study: Study, ranks: xr.Dataset) -> dict[str, Any]:
    return row(ranks, Model=study.model.title, Design=study.design) | {
        "Uniform": yes_no(ranks.attrs["p_value"] >= LEVEL),
        "Failed fits": ranks.attrs["failed"],
        "Fits that diverged": int((ranks["divergences"] > 0).sum()),
        "Largest R-hat": f"{float(ranks['max_rhat'].max()):.3f}",
        "Median least ESS": f"{float(ranks['min_ess'].median()):.0f}",
    }


def wrong_row(study: Study, ranks: xr.Dataset) -> dict[str, Any]:
    caught = yes_no(ranks.attrs["p_value"] < LEVEL)
    return row(ranks, Model=study.model.title, Mistake=study.mistake) | {"Caught": caught}


def shown(ranks: xr.Dataset) -> list[str]:
    """The log-likelihood, then the least uniform element of each variable, worst first."""
    p_values = ranks["p_value"].to_series().drop(LOG_LIKELIHOOD).sort_values()
    variables = p_values.index.str.partition("[").get_level_values(0)
    return [LOG_LIKELIHOOD, *p_values.index[~variables.duplicated()]][:PANELS]


def rank_plots(study: Study, true: xr.Dataset, wrong: xr.Dataset, out: Path) -> str:
    figure, axes = grid(2, len(shown(true)), height=1.7)
    cases = (("As built", true, "#3b6ea5"), ("Made wrong", wrong, "#c0504d"))
    for line, (title, ranks, colour) in zip(axes, cases, strict=True):
        band = stats.binom.interval(0.99, ranks.sizes["replication"], 1 / BINS)
        for ax, name in zip(line, shown(ranks), strict=True):
            own = ranks.sel(quantity=name)
            ax.axhspan(*band, color="#e4e4e4", zorder=0)
            ax.hist(own["ranks"], BINS, range=(0, RANKED_DRAWS + 1), color=colour, rwidth=0.9)
            label = name.replace("[", "\n[")
            ax.set_title(f"{label}\np = {float(own['p_value']):.2g}", fontsize=8)
            ax.tick_params(labelsize=8)
            ax.yaxis.get_major_locator().set_params(integer=True)
        line[0].set_ylabel(f"{title}: fits", fontsize=9)
    for ax in axes[-1]:
        ax.set_xlabel("Rank of the truth", fontsize=8)
    caption = f"Rank histograms of {study.model.title}"
    return image(figure, out, f"calibration-{study.model.name}", caption, CREDIT)


def priors(study: Study) -> str:
    model = study.model
    changed = [f"`{k} ~ {v}`" for k, v in model.priors.items() if v != model.default_priors[k]]
    return f"{study.narrowed} Here {', '.join(changed)}." if changed else study.narrowed


def page(results: list[tuple[Study, xr.Dataset, xr.Dataset]], out: Path) -> str:
    parts = [
        "# Calibration of the sampler",
        "Does the sampler find the right posterior? Each fit is to data simulated from the model's "
        "own prior, with the default settings, so it stops when its diagnostics pass. Each true "
        f"value is then ranked among {RANKED_DRAWS} draws thinned from the chains."
        " If the simulator, the density and the sampler agree, the ranks are uniform. The "
        "quantities are every unknown, latent κ included, and the log-likelihood. The corrected p "
        f"is the least p-value times their number, and below {LEVEL} the check fails. No fit is "
        "left out for its diagnostics. `make calibration` writes this page, and "
        "[the manual](../docs/backtesting.md#calibration-of-the-sampler) gives the test.",
        "## The models as built",
        table(true_row(study, true) for study, true, _ in results),
        "Adaptive reversion has cohorts, the series of the young and a pandemic in its design. "
        "The composed model holds each process in time that the cohort family and users' own "
        "models are built from: a random walk, a damped drift, a passing effect and an AR(1).",
        "The designs are small, so this shows that the computation is right, and not that a model "
        "suits real data. With this few fits it finds gross errors, and can miss slight ones.",
        "## Likelihoods made wrong on purpose",
        table(wrong_row(study, wrong) for study, _, wrong in results),
        "## Ranks",
        "Each row has the log-likelihood and the least uniform element of some variables, with "
        "uncorrected p-values. The grey band holds 99% of the bars of uniform ranks.",
    ]
    for study, true, wrong in results:
        parts += [f"### {study.model.title}", priors(study), rank_plots(study, true, wrong, out)]
    return "\n\n".join(parts) + "\n"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    parser.add_argument("--folder", type=Path, help="keeps finished fits, to resume from")
    given = parser.parse_args()
    check_writable(given.out, folder=True)
    options = SAMPLER | {"seed": SEED, "scheduler": given.scheduler, "folder": given.folder}
    results = []
    for study in studies():
        fitted, simulator = study.wrong
        true = bm.calibrate(study.model, study.template, given.replications, **options)
        # A gross mistake shows in far fewer fits.
        few = max(given.replications // 4, 1)
        wrong = bm.calibrate(fitted, study.template, few, simulator=simulator, **options)
        results.append((study, true, wrong))
        print(
            f"{study.model.title}: p = {true.attrs['p_value']:.2g} as built, "
            f"{wrong.attrs['p_value']:.2g} made wrong; {time.process_time():.0f} s of CPU so far",
            file=sys.stderr,
        )
    with atomic(given.out / "calibration.md") as temporary:
        temporary.write_text(page(results, given.out), encoding="utf-8")
    passed = (true.attrs["p_value"] >= LEVEL > wrong.attrs["p_value"] for _, true, wrong in results)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
