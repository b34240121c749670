"""The headline parameters of the four models under wider and narrower priors."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import minimum_reversion
import pandas as pd
from page import table, with_spread

import bayesmort as bm
from bayesmort.inference.methods.sensitivity import prior_sensitivity

SEED = 1
WIDTHS = {"wider": 2.0, "narrower": 0.5}


def rescaled(prior: bm.Prior, factor: float) -> bm.Prior:
    """About ``factor`` times as wide. A Beta stays bounded, so it is at widest uniform."""
    given = dict(prior.arguments)
    if prior.family == "InverseGamma":
        return bm.Prior(prior.family, *(value / factor**2 for value in given.values()))
    if prior.family != "Beta":
        return bm.Prior(prior.family, **given | {"sigma": given["sigma"] * factor})
    if given["alpha"] == 1:  # it falls away from 0, over a width of about 1 / beta
        return bm.Prior("Beta", 1, given["beta"] / factor)
    return bm.Prior("Beta", *(max(1.0, weight / factor**2) for weight in given.values()))


def section(hmd: Path, out: Path) -> str:
    """The Markdown for the four models' sensitivity."""
    panel = minimum_reversion.read(hmd, "male", 1951)
    old = panel.sel(age=slice(55, 89))
    cases = {
        "Sweden, Denmark and Norway, ages 55–89, 1951–2011": (
            bm.CommonAgeEffect(),
            old.sel(population=["SWE", "DNK", "NOR"]),
        ),
        "the second stage, on the paper's 20 populations, 1951–2011": (
            bm.MinimumReversion(kappa="fitted"),
            panel,
        ),
        "England & Wales, ages 55–89, 1951–2011": (bm.ARArch(), old.sel(population=["GBRTENW"])),
        "the record, 1965–2017": (bm.GumbelAR(), bm.read(hmd, sex="male", years=(1965, 2017))),
    }
    parts = [
        "## Sensitivity to the priors",
        "Each model is sampled for males under its default priors, and with all those of its "
        "headline parameters about twice as wide, and half as wide. A shift is the move of the "
        "posterior mean, in the default posterior's standard deviations. Of a parameter with "
        "several elements, the one that moves most is shown.",
    ]
    for about, (model, data) in cases.items():
        parts += _model(model, data, about)
    return "\n\n".join(parts) + "\n"


def _model(model: Any, data: Any, about: str) -> list[str]:
    used = model.build(data).named_vars
    priors = {name: model.priors[name] for name in model.headline if name in used}
    sets = {width: {k: rescaled(p, x) for k, p in priors.items()} for width, x in WIDTHS.items()}
    found = prior_sensitivity(model, data, sets, tuple(priors), seed=SEED, progress=False)
    moves = found["shift"].abs().groupby("parameter", sort=False).max()
    rows = []
    for name, label in (
        moves.groupby(moves.index.str.split("[").str[0], sort=False).idxmax().items()
    ):
        own = found.loc[label]
        row = {"Parameter": f"`{label}`", "Default prior": _brief(priors[name])}
        row["Posterior"] = with_spread(*own.loc["baseline", ["mean", "sd"]], ".3g")
        for width in WIDTHS:
            row[f"Shift, {width}"] = f"{own.loc[width, 'shift']:+.2f}"
        rows.append(row)
    fits = pd.DataFrame(found.attrs["diagnostics"]).T
    ess = fits[["min_ess_bulk", "min_ess_tail"]].min(axis=None)
    diverged = ", ".join(f"{n:.0f} ({name})" for name, n in fits["divergences"].items() if n)
    return [
        f"### {model.title} under other priors",
        f"For {about}. Each shift has a Monte Carlo error of at most "
        f"{found['shift_se'].max():.2f}. The fits have R-hat at most {fits['max_rhat'].max():.3f}, "
        f"ESS at least {ess:.0f} and {diverged or 0} divergences.",
        table(rows),
    ]


def _brief(prior: bm.Prior) -> str:
    return f"{prior.family}({', '.join(f'{value:g}' for _, value in prior.arguments)})"
