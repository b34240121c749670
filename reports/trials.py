"""The report's backtests: planning them, and what they show."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.inference.backtesting.backtests import Schedule, schedule
from bayesmort.inference.backtesting.result import Backtest
from bayesmort.reports import plan
from bayesmort.reports.document.wording import in_sentence, joined
from bayesmort.reports.jobs import Omissions, candidates, collected, data_for


@dataclass(frozen=True, eq=False)
class Trial:
    """One group's backtest.

    Attributes:
        scores: The summary of the single models, best CRPS first.
        models: ``Entry.model`` for each of them.
    """

    group: plan.Group
    result: Backtest
    scores: pd.DataFrame
    models: Mapping[str, str]

    @property
    def losers(self) -> list[str]:
        """Those whose CRPS is more than two standard errors behind the best."""
        return self.scores.index[
            self.scores["crps_diff"] > 2 * self.scores["crps_diff_se"]
        ].tolist()

    @property
    def close(self) -> list[str]:
        """Those that the best may have beaten by chance."""
        return [name for name in self.scores.index[1:] if name not in self.losers]

    def lost(self, model: str) -> bool:
        return any(self.models[name] == model for name in self.losers)

    @property
    def preference(self) -> list[str]:
        """The models in the order in which their forecasts should lead."""
        ranked = [self.models[name] for name in self.scores.index]
        return ranked if self.lost(plan.RECOMMENDED) else [plan.RECOMMENDED, *ranked]

    def verdict(self) -> str:
        best, rivals = self.scores.iloc[0], self.scores.iloc[1:]
        origins = joined(self.result.settings["origins"])
        text = f"Fitted on the years up to {origins}, {best.name} "
        if rivals.empty:
            text += "was the only model tried"
        else:
            less = 1 - best["crps"] / rivals["crps"].iloc[0]
            text += f"forecast the rest best, with an error (CRPS) {less:.0%} below that of "
            text += str(rivals.index[0])
        text += f". Its 90% intervals covered {best['coverage_90']:.0%} of what then happened."
        if self.close:
            text += f" Its lead over {joined(self.close)} could be chance."
        if self.losers:
            text += f" It clearly beat {joined(self.losers)}."
        return text


@dataclass(frozen=True, eq=False)
class PlannedTrial:
    """One group's backtest before its fits. ``models`` is as in ``Trial``."""

    group: plan.Group
    schedule: Schedule
    models: Mapping[str, str]

    def finish(self, outcomes: Mapping[Any, Any], omissions: Omissions) -> list[Trial]:
        """The trial, if enough of its fits worked."""
        with omissions.attempt(_named(self.group)), collected():
            result = self.schedule.result(outcomes)
            scores = result.summary().loc[result.weights.index].sort_values("crps")
            return [Trial(self.group, result, scores, self.models)]
        return []


def planned(
    group: plan.Group,
    panel: xr.Dataset,
    settings: Mapping[str, Any],
    fitted: Collection[str],
    omissions: Omissions,
    options: Mapping[str, Any],
) -> list[PlannedTrial]:
    """The backtest of those of a group's models that are ``fitted``, if it can be made."""
    entries = {m: e for m, e in candidates(group, settings).items() if e.model in fitted}
    if not entries:
        return []
    with omissions.attempt(_named(group)), collected():
        data, first = data_for(group, panel), next(iter(entries))
        years = (data if group.of_rates else first.prepare(data))["year"].to_numpy()
        horizons = [n for n in plan.YEARS_HELD_OUT if len(years) - n >= plan.FEWEST_YEARS_TO_ORIGIN]
        if not horizons:
            needed = plan.FEWEST_YEARS_TO_ORIGIN + min(plan.YEARS_HELD_OUT)
            raise UnsupportedDataError(f"It needs {needed} years, and the data have {len(years)}.")
        origins = [int(years[-1]) - n for n in horizons]
        named = {entry.name: model for model, entry in entries.items()}
        tasks = schedule(named, data, origins, horizons, **options)
        return [PlannedTrial(group, tasks, {e.name: e.model for e in entries.values()})]
    return []


def _named(group: plan.Group) -> str:
    return f"the backtest of {in_sentence(group.title)}"
