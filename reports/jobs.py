"""From the plan, the data and the user's options to the list of fits. Nothing is sampled here."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from bayesmort.data.errors import BayesmortWarning, InputError, UnsupportedDataError
from bayesmort.data.labels import runs
from bayesmort.data.output import safe_name
from bayesmort.data.selection import for_rates
from bayesmort.inference.tasks import Failure
from bayesmort.models.base.model import Model
from bayesmort.models.catalogue import MODELS, as_model
from bayesmort.reports.plan import Entry, Group

log = logging.getLogger("bayesmort")

_FAILED = "It failed with"


@dataclass(frozen=True, eq=False)
class Job:
    """One fit to make. ``population`` is set where each population has a fit of its own."""

    group: Group
    entry: Entry
    model: Model
    data: xr.Dataset
    population: str | None = None

    @property
    def name(self) -> str:
        """The model, as the report calls it."""
        return self.entry.name

    @property
    def who(self) -> str:
        return self.name if self.population is None else f"{self.name} for {self.population}"

    @property
    def populations(self) -> list[str]:
        return [str(name) for name in self.data["population"].to_numpy()]

    @property
    def file(self) -> str:
        parts = [self.entry.model]
        if self.entry.variant:
            parts += [self.group.key, *self.entry.variant.lower().split()]
        parts += [] if self.population is None else [safe_name(self.population)]
        return f"fits/{'-'.join(parts)}.nc"


@dataclass
class Omissions:
    """What the report goes without: for each reason, the things that it keeps out."""

    reasons: dict[str, list[str]] = field(default_factory=dict)

    @property
    def failed(self) -> list[str]:
        """Those that went wrong, rather than being ruled out by the data."""
        return [x for why, whats in self.reasons.items() if why.startswith(_FAILED) for x in whats]

    def add(self, what: str, reason: str) -> None:
        if what not in self.reasons.setdefault(reason, []):
            self.reasons[reason].append(what)
            log.info("Leaving out %s: %s", what, reason)

    def add_failure(self, what: str, failure: Failure) -> None:
        detail = failure.reason.strip().partition("\n")[0]
        self.add(what, failure.reason if failure.is_refusal else f"{_FAILED} {detail}")

    def extend(self, other: Omissions) -> None:
        for reason, whats in other.reasons.items():
            for what in whats:
                self.add(what, reason)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Go on without ``what`` if the block fails, unless the disk is at fault."""
        try:
            yield
        except Exception as error:  # one model's failure must not cost the others their report
            if (failure := Failure.of(error)).stops_all:
                raise
            log.debug("%s failed", what, exc_info=True)
            self.add_failure(what, failure)


@contextlib.contextmanager
def collected() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back the package's warnings, which the report says once each. Others pass."""
    said: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", BayesmortWarning)
            yield said
    finally:
        for other in said:
            if not is_ours(other):
                warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)


def is_ours(warning: warnings.WarningMessage) -> bool:
    return issubclass(warning.category, BayesmortWarning)


def asked_for(models: Any) -> list[Entry] | None:
    """The user's names or specifications, each once; from a mapping, under the user's titles."""
    if models is None:
        return None
    if isinstance(models, Mapping):
        pairs = [(str(title), as_model(model)) for title, model in models.items()]
    else:
        is_several = isinstance(models, Iterable) and not isinstance(models, str)
        unique = dict.fromkeys(map(as_model, models if is_several else [models]))
        pairs = [("", model) for model in unique]
    if not pairs:
        raise InputError("The list of models is empty. Name one at least.")
    entries: list[Entry] = []
    for title, model in pairs:
        if title or type(model) is not MODELS.get(model.name) or model != type(model)():
            title = title or model.title + model.label.removeprefix(model.name)
            entry = Entry(safe_name(model.name), own=model, title=title)
        else:
            entry = Entry(model.name)
        if any(entry.model == other.model for other in entries):
            entry = replace(entry, model=f"{entry.model}-{len(entries) + 1}", own=model)
        if any(entry.name == other.name for other in entries):
            entry = replace(entry, title=f"{entry.name} #{len(entries) + 1}")
        entries.append(entry)
    return entries


def chosen(groups: Iterable[Group], asked: list[Entry] | None) -> list[Group]:
    """The groups, with the models that were asked for in place of the plan's choice."""
    if asked is None:
        return list(groups)

    def entries(group: Group, entry: Entry) -> list[Entry]:
        usual = (e for e in group.entries if e.model == entry.model and not e.is_control)
        planned = [replace(e, from_age=0) for e in usual]
        if planned and not entry.own:
            return planned
        return [entry] if isinstance(entry.specification, group.family) else []

    groups = (replace(g, entries=tuple(e for a in asked for e in entries(g, a))) for g in groups)
    return [group for group in groups if group.entries]


def configure(models: Iterable[Model], settings: Mapping[str, Any]) -> list[Model]:
    """Give each setting to every model that has it. One that none has is an error."""
    models = list(models)
    for key in settings:
        if not any(key in _own(model, settings) for model in models):
            known = dict.fromkeys(k for model in models for k in model.settings() if k != "priors")
            priors = dict.fromkeys(name for model in models for name in model.priors)
            raise InputError(
                f"None of these models has a setting {key!r}. They have {', '.join(known)}, and "
                f"priors.NAME for {', '.join(priors)}."
            )
    return [model.updated(_own(model, settings)) for model in models]


def _own(model: Model, settings: Mapping[str, Any]) -> dict[str, Any]:
    keys = {f"{group}.{name}" for group in ("prior", "priors") for name in model.priors}
    keys |= model.settings().keys() - {"priors"}
    return {key: value for key, value in settings.items() if key.replace("-", "_") in keys}


def candidates(group: Group, settings: Mapping[str, Any]) -> dict[Model, Entry]:
    """A group's specifications. Variants that the settings make equal count once."""
    found: dict[Model, Entry] = {}
    for entry in group.entries:
        model = entry.specification
        model = model.updated(_own(model, settings) | dict(entry.changes))
        if model not in found or entry.forecast > found[model].forecast:
            found[model] = entry
    return found


def data_for(group: Group, panel: xr.Dataset) -> xr.Dataset:
    """The part of the panel that a group's models are given."""
    if not group.of_rates:
        return panel
    panel = for_rates(panel)
    if group.ages is None:
        return panel
    kept = panel.sel(age=slice(*group.ages))
    if not kept.sizes["age"]:
        raise UnsupportedDataError(
            f"The report runs it at ages {group.ages[0]}-{group.ages[1]}, and the data have "
            f"{runs(panel['age'].to_numpy())}."
        )
    return for_rates(kept)


def jobs_of(
    group: Group, panel: xr.Dataset, settings: Mapping[str, Any], omissions: Omissions
) -> list[Job]:
    """The fits of a group that the data can support."""
    jobs = []
    for model, entry in candidates(group, settings).items():
        parts = []
        with omissions.attempt(entry.name):
            data = data_for(group, panel)
            if not entry.from_age or data["age"][0] >= entry.from_age:
                parts = model.parts(data)
        for part in parts:
            population = None if part is data else str(part["population"].item())
            job = Job(group, entry, model, part, population)
            with omissions.attempt(job.who):
                job = replace(job, data=model.prepare(part))
                if (kind := model.observations(job.data).attrs["kind"]) != group.kind:
                    raise UnsupportedDataError(f"With these settings it is a model of {kind}.")
                jobs.append(job)
    return jobs
