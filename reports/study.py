"""All that the report computes, as independent tasks: each fit, and each fit of a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.inference import tasks
from bayesmort.inference.comparison.scores import Score
from bayesmort.inference.comparison.table import compare
from bayesmort.reports import plan
from bayesmort.reports.jobs import Job, Omissions, collected
from bayesmort.reports.outlook import Brief, Outlook, Prospect
from bayesmort.reports.results import Result, result_of
from bayesmort.reports.trials import PlannedTrial, Trial


@dataclass(eq=False)
class Study:
    """Everything that the page is written from.

    Attributes:
        leader: The name of the model whose forecast of death rates leads.
        compared: The populations that have charts under every model.
        comparisons: By group, the rows of ``compare``, with a ``population`` column.
    """

    panel: xr.Dataset
    omissions: Omissions
    trials: list[Trial] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    comparisons: dict[str, pd.DataFrame] = field(default_factory=dict)
    leader: str | None = None
    compared: list[str] = field(default_factory=list)

    def of(self, group: plan.Group) -> list[Result]:
        return [result for result in self.results if result.job.group.key == group.key]

    def outlooks(self) -> list[tuple[str, Outlook]]:
        """Those of every model, with its name."""
        return [(r.job.name, r.outlook) for r in self.results if r.outlook]

    @property
    def leading(self) -> list[Result]:
        """The fits behind the leading forecast."""
        return [result for result in self.results if result.job.name == self.leader]

    @property
    def prospects(self) -> dict[str, Prospect]:
        """The leading forecast of each population."""
        return {k: v for r in self.leading if r.outlook for k, v in r.outlook.prospects.items()}

    @property
    def trial_of_rates(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.group.of_rates), None)

    def run(
        self,
        jobs: list[Job],
        backtests: list[PlannedTrial],
        out: Path,
        sampler: Mapping[str, Any],
        scheduler: Any,
    ) -> None:
        """Make each fit, or take it from ``out``. The first forecast of rates that works leads."""
        of_rates = [job for job in jobs if job.group.of_rates]
        names = list(dict.fromkeys(name for job in of_rates for name in job.populations))
        self.compared = names if len(names) <= plan.MOST_COMPARED else names[:1]
        last_year = plan.HORIZON + max(int(job.data["year"][-1]) for job in of_rates or jobs)

        def tasks_of(some: list[Job], leader: str | None) -> dict[Any, tasks.Task]:
            briefs = (Brief(tuple(self.compared), last_year, job.name == leader) for job in some)
            return {job: _task(job, x, out, sampler) for job, x in zip(some, briefs, strict=True)}

        # Only the leader is forecast in full, and the backtest seldom overturns the usual one.
        expected = next(iter(self.candidates(jobs)), None)
        trial_tasks = {(b, key): x for b in backtests for key, x in b.schedule.tasks.items()}
        outcomes = tasks.run(tasks_of(jobs, expected) | trial_tasks, scheduler, progress=True)
        for backtest in backtests:
            own = {key: outcomes[backtest, key] for key in backtest.schedule.tasks}
            self.trials += backtest.finish(own, self.omissions)
        for name in self.candidates(jobs):
            forecast = [job for job in jobs if job.name == name and _has_outlook(outcomes[job])]
            if name != expected:
                outcomes |= tasks.run(tasks_of(forecast, name), scheduler, progress=True)
            if any(_has_outlook(outcomes[job]) for job in forecast):
                self.leader = name
                break
        for job in jobs:
            self._keep(job, outcomes[job])
        for group in plan.COMPARISONS:
            with self.omissions.attempt(f"the comparison on {group.kind}"), collected():
                self._compare(group)

    def candidates(self, jobs: list[Job]) -> list[str]:
        """The models whose forecasts could lead, in the order in which they should."""
        order = self.trial_of_rates.preference if self.trial_of_rates else []
        order = order if plan.RECOMMENDED in order else [plan.RECOMMENDED, *order]

        def precedence(job: Job) -> tuple[bool, int]:
            place = order.index(job.entry.model) if job.entry.model in order else len(order)
            return job.group.key != plan.COUNTS.key, place

        able = (job for job in jobs if job.group.of_rates and job.entry.forecast)
        return list(dict.fromkeys(job.name for job in sorted(able, key=precedence)))

    def _keep(self, job: Job, outcome: Result | tasks.Failure) -> None:
        if isinstance(outcome, tasks.Failure):
            self.omissions.add_failure(job.who, outcome)
        else:
            self.results.append(outcome)
            self.omissions.extend(outcome.omissions)

    def _compare(self, group: plan.Group) -> None:
        scores: dict[str | None, dict[str, Score]] = {}
        for result in self.of(group):
            if result.score:
                scores.setdefault(result.job.population, {})[result.job.name] = result.score
        tables = []
        for population, own in scores.items():
            table = compare(own).reset_index()
            table.insert(0, "population", population)
            tables.append(table.assign(n_points=table.attrs["n_points"]))
        if tables:
            self.comparisons[group.key] = pd.concat(tables, ignore_index=True)


def _task(job: Job, brief: Brief, out: Path, sampler: Mapping[str, Any]) -> tasks.Task:
    arguments = {"job": job, "sampler": sampler, "brief": brief}
    cost = tasks.fit_cost(job.data) if job.entry.forecast or job.entry.is_control else 1
    return tasks.Task(result_of, arguments, job.who, cost * (1 + brief.leads), file=out / job.file)


def _has_outlook(outcome: Result | tasks.Failure) -> bool:
    return isinstance(outcome, Result) and outcome.outlook is not None
