"""Choosing populations, ages and years: by the user's word, or by default for a fit."""

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from bayesmort.data import oldest_ages
from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.labels import BOTH_SEXES, age_range, listing, quoted, runs, split_label
from bayesmort.data.life_tables import life_expectancy
from bayesmort.data.panel import DIMS, add_note, as_panel, countries, usable

DEFAULT_LAST_AGE = 95
DEFAULT_YEARS = 60
RECORD_FIRST_YEAR = 1965

_FEWEST_RECORD_YEARS = 10
_EXTENT = "whole"  # attr: the extent of each dimension that nobody has chosen from
_SELECTED = "selected_for"  # attr: for_rates has already spoken about this panel
_MASKED = re.compile(r"^Masked [\d,]+ of [\d,]+ cells.*\n?", re.MULTILINE)

type Span = Sequence[int] | None


def narrow(
    panel: xr.Dataset,
    populations: Iterable[str] | str | None = None,
    ages: Span = None,
    years: Span = None,
) -> xr.Dataset:
    """Keep the named populations, in that order, and the ages and years of two inclusive pairs.

    A country's name stands for both its sexes. A band of ages is kept if its lower bound is in the
    range.
    """
    panel = as_panel(panel)
    whole = unchosen(panel)
    if populations is not None:
        known = panel["population"].values.tolist()
        names = match_populations(population_list(populations), known, countries(panel))
        panel = as_panel(panel.sel(population=names))
        whole.discard("population")
    if years is not None:
        first, last = check_span(years, "years")
        known = panel["year"].values
        if first < known[0] or last > known[-1]:
            raise InputError(
                f"The data for {listing(panel['population'].values, 5)} have years {runs(known)}, "
                f"but --years asks for {first}-{last}."
            )
        panel = panel.sel(year=slice(first, last))
        whole.discard("year")
    if ages is not None:
        panel = _narrow_ages(panel, *check_span(ages, "ages"))
        whole.discard("age")
    return record_extent(panel, whole) if has_extent(panel) else panel


def for_rates(data: xr.Dataset) -> xr.Dataset:
    """What a model of death rates is fitted to. Unusable cells are NaN in deaths and exposure.

    A dimension that the user did not choose gets its default: the ages up to 95, the last 60
    years that most populations share, and the populations that cover those years.
    """
    panel = as_panel(data)
    whole, warn = unchosen(panel), panel.attrs.get(_SELECTED) != "rates"
    if "age" in whole and panel["age"][0] <= DEFAULT_LAST_AGE < panel["age"][-1]:
        panel = panel.sel(age=slice(None, DEFAULT_LAST_AGE))
        kept = age_range(panel["age"].values, panel["age_width"].values)
        panel = add_note(panel, f"Using ages {kept} by default; --ages chooses others.")
    panel = _drop_empty(panel, usable(panel).any("age"), "deaths and exposures", warn)
    if "year" in whole:
        shared = _shared_years(usable(panel).any("age"))
        first, last = max(shared[0], shared[-1] - DEFAULT_YEARS + 1), shared[-1]
        panel = _default_years(panel, first, last, "the last that most populations share")
        panel = _drop_empty(panel, usable(panel).any("age"), "data in those years", warn)
    panel = _trim_years(panel, usable(panel).any("age"), warn)
    if "population" in whole:
        panel = _keep_covering(panel)
    if panel.attrs.get(_SELECTED) != "rates":  # a fit's data keep the ages that it was fitted to
        panel = oldest_ages.for_fit(panel)
    return forget_extent(_mask(panel, warn)).assign_attrs({_SELECTED: "rates"})


def for_record(data: xr.Dataset, age: int | None = None) -> xr.Dataset:
    """What a model of the record is fitted to: `ex`, and each year's `record` and `holder`.

    `age` is 0 unless given, or unless `data` is this function's own output, which keeps its age.
    By default every series counts, from 1965 to the last year that most of them report.
    """
    panel = as_panel(data)
    if panel.attrs["sex"] == BOTH_SEXES:
        raise UnsupportedDataError(
            "The record life expectancy is of one sex, and the data have both. "
            "Choose one with --sex female or --sex male."
        )
    whole, warn = unchosen(panel), "ex" not in panel
    series = _expectancies(panel, age)
    what = f"life expectancy at age {series.attrs['age']}"
    series = _drop_empty(series, series["ex"].notnull(), what, warn)
    if "year" in whole:
        last = _shared_years(series["ex"].notnull())[-1]
        enough = last - RECORD_FIRST_YEAR + 1 >= _FEWEST_RECORD_YEARS
        first = max(int(series["year"][0]), RECORD_FIRST_YEAR if enough else 0)
        series = _default_years(series, first, last, "up to the last that most series report")
        series = _drop_empty(series, series["ex"].notnull(), f"{what} in those years", warn)
    series = _trim_years(series, series["ex"].notnull(), warn)
    return forget_extent(_with_record(series, warn))


def population_list(populations: Iterable[str] | str) -> list[str]:
    """The names that a user asked for, once each."""
    several = isinstance(populations, Iterable) and not isinstance(populations, str)
    names = list(dict.fromkeys(map(str, populations if several else [populations])))
    if not names:
        raise InputError("The list of populations is empty. Name one at least, or leave it out.")
    return names


def match_populations(
    asked: list[str], known: Iterable[str], of_countries: Iterable[str] | None = None
) -> list[str]:
    """The known names that were asked for. A country gives each of its sexes.

    Case is overlooked where that leaves one match. `of_countries` has each known name's country,
    where the name does not show it.
    """
    names = list(known)
    if of_countries is None:
        of_countries = [split_label(name)[0] for name in names]
    meanings: dict[str, list[str]] = {}
    for name, country in zip(names, of_countries, strict=True):
        meanings.setdefault(str(country), []).append(name)
    meanings |= {name: [name] for name in names}
    folded: dict[str, list[str]] = {}
    for word in meanings:
        folded.setdefault(_folded(word), []).append(word)
    matches = {n: [n] if n in meanings else folded.get(_folded(n), []) for n in asked}
    if unknown := [quoted(name) for name, found in matches.items() if len(found) != 1]:
        raise InputError(
            f"Unknown population {listing(unknown)}. The data have {listing(dict.fromkeys(names))}."
        )
    return list(dict.fromkeys(name for (word,) in matches.values() for name in meanings[word]))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def record_extent(panel: xr.Dataset, dims: Iterable[str] = DIMS) -> xr.Dataset:
    """Mark `dims` as not chosen by the user, for as long as their coordinates stay as they are."""
    extent = {dim: panel[dim].values.tolist() for dim in DIMS if dim in dims and dim in panel.dims}
    return panel.assign_attrs({_EXTENT: json.dumps(extent)})


def has_extent(panel: xr.Dataset) -> bool:
    return _EXTENT in panel.attrs


def forget_extent(panel: xr.Dataset) -> xr.Dataset:
    """Mark every dimension as chosen."""
    panel = panel.copy()
    panel.attrs.pop(_EXTENT, None)
    return panel


def unchosen(panel: xr.Dataset) -> set[str]:
    """The dimensions from which the user has not chosen."""
    try:
        extent = dict(json.loads(panel.attrs.get(_EXTENT, "{}")))
    except (TypeError, ValueError):
        return set()
    return {d for d in DIMS if d in panel.dims and panel[d].values.tolist() == extent.get(d)}


def check_span(span: Sequence[int], name: str) -> tuple[int, int]:
    try:
        first, last = span
        valid = not isinstance(span, str) and first == int(first) and last == int(last)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        raise InputError(f"{name} must be two whole numbers, first and last, not {quoted(span)}.")
    if first > last:
        raise InputError(f"--{name} runs backwards: {first}-{last}. Give the lower one first.")
    return int(first), int(last)


def _narrow_ages(panel: xr.Dataset, first: int, last: int) -> xr.Dataset:
    if "age" not in panel.dims:
        return add_note(panel, "The choice of ages has no effect: the data have none.", warn=False)
    ages, widths = panel["age"].values, panel["age_width"].values
    top = ages[-1] + (0 if np.isinf(widths[-1]) else widths[-1] - 1)
    if first < ages[0] or last > top:
        raise InputError(
            f"The data have ages {age_range(ages, widths)}, but --ages asks for {first}-{last}."
        )
    kept = (ages >= first) & (ages <= last)
    if not kept.any():
        raise InputError(f"No age group starts in {first}-{last}. They start at {runs(ages)}.")
    panel = panel.sel(age=slice(first, last))
    if (found := age_range(ages[kept], widths[kept])).rstrip("+") != f"{first}-{last}" and (
        first != last
    ):
        panel = add_note(
            panel, f"The age groups that start in {first}-{last} cover {found}.", False
        )
    return panel


def _drop_empty(panel: xr.Dataset, present: xr.DataArray, what: str, warn: bool) -> xr.Dataset:
    kept = present.any("year").values
    if kept.all():
        return panel
    names = listing(panel["population"].values[~kept])
    if not kept.any():
        raise UnsupportedDataError(f"The data have no {what} for {names}.")
    panel = as_panel(panel.isel(population=kept))
    return add_note(panel, f"Left out for lack of {what}: {names}.", warn)


def _shared_years(present: xr.DataArray) -> np.ndarray:
    """The years in which more than half the populations have data, or else as many as ever do."""
    count = present.sum("population").values
    return present["year"].values[count >= min(present.sizes["population"] // 2 + 1, count.max())]


def _default_years(panel: xr.Dataset, first: int, last: int, why: str) -> xr.Dataset:
    if last - first + 1 == panel.sizes["year"]:
        return panel
    text = f"Using the years {first}-{last} by default, {why}; --years chooses others."
    return add_note(panel.sel(year=slice(first, last)), text)


def _trim_years(panel: xr.Dataset, present: xr.DataArray, warn: bool) -> xr.Dataset:
    years = panel["year"].values
    first, last = years[present.any("population").values][[0, -1]]
    if not len(empty := years[(years < first) | (years > last)]):
        return panel
    # The panel may be one part of a larger one, whose other populations have those years.
    names = listing(panel["population"].values, 5)
    text = f"Left out {runs(empty)}, when there are no data for {names}."
    return add_note(panel.sel(year=slice(first, last)), text, warn)


def _keep_covering(panel: xr.Dataset) -> xr.Dataset:
    covers = usable(panel).any("age").values[:, [0, -1]].all(axis=1)
    if covers.all() or not covers.any():
        return panel
    text = (
        f"Left out for not covering {runs(panel['year'].values)}: "
        f"{listing(panel['population'].values[~covers])}. Name them in --populations to keep them."
    )
    return add_note(as_panel(panel.isel(population=covers)), text)


def _mask(panel: xr.Dataset, warn: bool) -> xr.Dataset:
    good = usable(panel)
    masked = (~good).sum(("year", "age")).to_series()
    where = listing((f"{name} {count:,}" for name, count in masked[masked > 0].items()), 10)
    text = (
        f"Masked {masked.sum():,} of {good.size:,} cells, which lack deaths or exposure "
        f"or have zero exposure ({where})."
    )
    if text not in panel.attrs["notes"]:  # the count of a larger panel no longer holds
        panel = panel.assign_attrs(notes=_MASKED.sub("", panel.attrs["notes"]).strip())
    if not masked.any():
        return panel
    panel = panel.assign({name: panel[name].where(good) for name in ("deaths", "exposure")})
    return add_note(panel, text, warn)


def _expectancies(panel: xr.Dataset, age: int | None) -> xr.Dataset:
    """`ex` alone: as published where it is, and otherwise from life tables."""
    if "ex" in panel:
        own = int(panel.attrs.get("age", 0))
        if age not in (None, own):
            raise UnsupportedDataError(f"The data have life expectancy at age {own}, not {age}.")
        return panel[["ex"]].assign_attrs(age=own)
    age = age or 0
    if age or "e0" not in panel:
        ex = life_expectancy(panel, age)
    else:
        ex = panel["e0"]
        if "deaths" in panel and ((ex.isnull() & (panel["exposure"] > 0).any("age")).any()):
            try:
                computed = life_expectancy(panel, 0).where(ex.isnull())
            except UnsupportedDataError:  # the published values stand alone
                computed = xr.full_like(ex, np.nan)
            if len(names := ex["population"].values[computed.notnull().any("year").values]):
                text = f"Life tables give the life expectancy not in the source: {listing(names)}."
                ex, panel = ex.fillna(computed), add_note(panel, text, warn=False)
    attrs = {key: value for key, value in panel.attrs.items() if key != _SELECTED}
    return xr.Dataset({"ex": ex.reset_coords(drop=True)}, attrs=attrs | {"age": int(age)})


def _with_record(series: xr.Dataset, warn: bool) -> xr.Dataset:
    ex, names, years = (series[name].values for name in ("ex", "population", "year"))
    best = np.nan_to_num(ex, nan=-np.inf).argmax(axis=0)
    record = ex[best, np.arange(len(years))]
    holder = np.where(np.isnan(record), "", names[best])
    series = series.assign(record=("year", record), holder=("year", holder))
    gone = np.isnan(ex[best[:-1], np.arange(1, len(years))]) & ~np.isnan(record[:-1])
    for i in np.flatnonzero(gone):
        text = (
            f"{holder[i]} holds the record in {years[i]} and has no value for {years[i + 1]}, "
            "so the record may fall there for lack of data."
        )
        series = add_note(series, text, warn)
    return series
