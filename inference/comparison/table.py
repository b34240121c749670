"""LOO and WAIC beside the papers' BIC, for fits to the same observations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError, SamplingWarning, warn_caller
from bayesmort.data.labels import listing
from bayesmort.inference.comparison import leads, psis
from bayesmort.inference.comparison.scores import Score, equal_draws, score
from bayesmort.inference.comparison.stacking import stacking_weights
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit

_SHOWN_PER_VARIABLE = 4
_LARGEST_SOUND_P_WAIC = 0.4


def compare(fits: Mapping[str, Fit | Score] | Iterable[Fit]) -> pd.DataFrame:
    """A row for each fit, best LOO first. Fits to different observations are refused.

    ``elpd_diff`` and ``se_diff`` are against the best, and ``lead`` says whether the best's lead
    is ``clear``, could be ``chance``, or is ``unreliable`` because points with a high Pareto k
    decide it. ``weight`` is by stacking. ``loglik``, ``n_parameters`` and ``bic`` are the point
    estimator's, and NaN where they would be of other observations. ``attrs`` has the ``kind`` of
    observations, their number, and any ``warnings``.
    """
    named = _named(fits)
    _check_same(
        {
            name: fit.observations if isinstance(fit, Score) else fit.model.observations(fit.data)
            for name, fit in named.items()
        }
    )
    draws = equal_draws(fit for fit in named.values() if isinstance(fit, Fit))
    scores = {k: fit if isinstance(fit, Score) else score(fit, draws) for k, fit in named.items()}
    best = max(scores.values(), key=lambda s: s.elpd)
    loo = np.column_stack([s.points["elpd_loo"] for s in scores.values()])
    weights = zip(scores.values(), stacking_weights(loo), strict=True)
    rows = [_row(s, best, weight) for s, weight in weights]
    table = pd.DataFrame(rows, pd.Index(list(scores), name="model"))
    messages = [f"{name}: {text}" for name, s in scores.items() for text in _doubts(s)]
    if len(undecided := table.index[table["lead"] == leads.UNRELIABLE]):
        messages.append(
            f"LOO names no winner between {table['elpd_loo'].idxmax()} and {listing(undecided)}: "
            "points with a high Pareto k decide the order."
        )
    messages += leads.owed_to_likelihood(scores)
    for message in messages:
        warn_caller(message, SamplingWarning)
    about = {"kind": best.observations.attrs["kind"], "n_points": len(loo), "warnings": messages}
    table.attrs = {**best.origin, **about}
    return table.sort_values("elpd_loo", ascending=False, kind="stable")


def _named(fits: Any) -> dict[str, Fit | Score]:
    pairs = fits.items() if isinstance(fits, Mapping) else ((None, fit) for fit in fits)
    named: dict[str, Fit | Score] = {}
    for name, fit in pairs:
        if not isinstance(fit, Fit) and (name is None or not isinstance(fit, Score)):
            raise InputError(f"compare takes fits from sample(), not a {type(fit).__name__}.")
        name = fit.model.label if name is None and isinstance(fit, Fit) else str(name)
        named[f"{name} #{len(named) + 1}" if name in named else name] = fit
    if not named:
        raise InputError("There are no fits to compare.")
    return named


def _check_same(observations: Mapping[str, xr.Dataset]) -> None:
    (first, ours), *others = observations.items()
    for name, theirs in others:
        if reason := _difference(ours, theirs):
            raise InputError(
                f"{first} and {name} are fits to different observations: {reason}. LOO, WAIC and "
                "BIC compare only fits to the same ones. Use backtest, which scores any models on "
                "the same held-out years."
            )


def _difference(ours: xr.Dataset, theirs: xr.Dataset) -> str:
    if ours.attrs["kind"] != theirs.attrs["kind"]:
        return f"{ours.attrs['kind']} against {theirs.attrs['kind']}"
    for dim in ours.indexes:
        labels = ours[dim].to_numpy(), theirs[dim].to_numpy()
        if len(odd := np.setxor1d(*labels)):
            return f"only one of them has {dim} {listing(odd, 5)}"
        if not np.array_equal(*labels):
            return f"they take each {dim} in another order"
    if not np.array_equal(ours["counted"], theirs["counted"]):
        return "one of them leaves out points that the other counts, such as shock years"
    if not all(np.allclose(ours[name], theirs[name], rtol=1e-9, atol=0) for name in ours):
        return "their values differ, as with another sex, source or set of populations"
    return ""


def _row(s: Score, best: Score, weight: float) -> dict[str, Any]:
    points, point, lead = s.points, s.point, leads.lead(best, s)
    waic = points["lppd"] - points["p_waic"]

    def error(values: Any) -> float:
        return float(np.sqrt(len(values) * np.var(values)))

    is_same_kind = point is not None and point.kind == s.observations.attrs["kind"]
    classical = ("loglik", "n_parameters", "bic")
    return {
        "elpd_loo": s.elpd,
        "se_loo": error(points["elpd_loo"]),
        "p_loo": (points["lppd"] - points["elpd_loo"]).sum(),
        "elpd_diff": 0 - lead.size,
        "se_diff": lead.error,
        "lead": "" if s is best else lead.verdict,
        "n_high_pareto_k": int(s.is_rough.sum()),
        "elpd_waic": waic.sum(),
        "se_waic": error(waic),
        "p_waic": points["p_waic"].sum(),
        "weight": weight,
        **{name: getattr(point, name) if is_same_kind else np.nan for name in classical},
        "estimates": _brief(point) if point else "",
    }


def _brief(point: Estimate) -> str:
    """The headline estimates that fit in a table's cell."""
    present = [name for name in point.model.headline if name in point.parameters]
    few = tuple(name for name in present if point.parameters[name].size <= _SHOWN_PER_VARIABLE)
    values = point.summary(few)["estimate"] if few else {}
    return ", ".join(f"{name} {value:.3g}" for name, value in values.items())


def _doubts(s: Score) -> list[str]:
    doubts = list(s.problems)
    count, limit = len(s.points), psis.largest_sound_k(s.draws)
    if high := int(s.is_rough.sum()):
        rough = int((s.points["p_waic"] > _LARGEST_SOUND_P_WAIC).sum())
        doubts.append(
            f"{high:,} of {count:,} points have a Pareto k above {limit:.2f}, so their part of LOO "
            f"is unreliable, as is WAIC's for {rough:,}. The model fits those points badly: trust "
            "only large differences, try a model with more noise, or use backtest."
        )
    return doubts
