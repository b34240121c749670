"""Setting a book of lives beside its reference: a national fit, or a standard table."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr

from bayesmort.data import oldest_ages
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError
from bayesmort.data.labels import age_label, listing, quoted, runs
from bayesmort.data.lists import book_checks
from bayesmort.data.panel import DIMS, add_note, countries, sexes, usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.records import groups
from bayesmort.data.selection import match_populations
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import central
from bayesmort.inference.forecasting.base_table import SEXES, BaseTable
from bayesmort.models.base.model import Model
from bayesmort.models.effects import EFFECT, Effects, EffectsPosterior
from bayesmort.models.relative import MIX, REFERENCE_ENDS, REFERENCE_RATE, Relative

FOLLOWS = "reference_population"
"""The coordinate that names, for each of a book's populations, the one that it follows."""
OPEN_FROM = "open_from"
"""The attribute that has a book's open age, if that is counted."""

_FEWEST_YEARS = 3  # for a series with a slope; years without data will do
_YOUNGEST_OPEN_AGE = 90  # below it, a life table says too little of how old its people are
_KEPT = ("sex", "source", "simulated", "notes", "factors")


def with_reference(model: Model, book: xr.Dataset, reference: Fit) -> xr.Dataset:
    """What ``Relative`` is fitted to: the book with its reference's rates, to the later's end."""
    if not isinstance(model, Relative):
        raise InputError(f"A reference is for the model relative; {model.name} takes none.")
    central.require_nation(reference, "The reference")
    data = beside(book, reference, model.population)
    if effects := model.effects(data):
        data[MIX] = DIMS, _mix(effects, data, posterior_of(effects, data, model).mode())
    return data


def with_effects(model: Model, posterior: xr.Dataset, data: xr.Dataset, seed: int) -> xr.Dataset:
    """The posterior with the effects of size and of factors, if the book has any."""
    if not isinstance(model, Relative) or not (effects := model.effects(data)):
        return posterior
    chains, count = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = posterior_of(effects, data, model).draw(chains * count, np.random.default_rng(seed))
    found = (("chain", "draw", "term"), draws.reshape(chains, count, -1))
    return posterior.assign({EFFECT: found}).assign_coords(term=effects.terms)


def posterior_of(effects: Effects, data: xr.Dataset, model: Relative) -> EffectsPosterior:
    return EffectsPosterior(effects, data, data[REFERENCE_RATE].to_numpy(), model.priors)


def _mix(effects: Effects, data: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """The mean ratio of each cell's lives to a usual member's rate."""
    ages, exposure = data["age"].to_numpy(), data[groups.EXPOSURE].fillna(0).to_numpy()
    ratios = np.exp(
        [effects.log_ratios(values[None], own, ages) for own in effects.of_groups(data)]
    )
    lives = exposure.sum(axis=-1)
    return np.divide((exposure * ratios).sum(axis=-1), lives, np.ones_like(lives), where=lives > 0)


def beside(book: xr.Dataset, reference: Fit | BaseTable, population: str | None) -> xr.Dataset:
    """The book on the reference's ages and its own older ones, with the reference's rates.

    A cell for which the reference has no rate is left out, and a note says so.
    """
    book = book_checks.with_blanks_named(to_panel(book))
    book = book.isel(population=usable(book).any(DIMS[1:]).to_numpy())
    nation, fit = _layout(reference), reference if isinstance(reference, Fit) else reference.fit
    followed = _followed(book, nation, population)
    open_from = _open_ages(book)
    counts = _on_ages_of(book, nation, open_from)
    seen = counts["year"].to_numpy()[usable(book).any(["population", "age"])]
    ends = int(seen[-1] if fit is None else fit.data["year"][-1])
    if seen[-1] > ends + central.MOST_YEARS_BEYOND:
        raise UnsupportedDataError(
            f"The book runs to {seen[-1]} and the reference to {ends}, which is more than "
            f"{central.MOST_YEARS_BEYOND} years short. Fit the reference to later data, or choose "
            "--years."
        )
    last = max(seen[-1], ends)
    years = np.arange(min(seen[0], last - _FEWEST_YEARS + 1), last + 1)
    if isinstance(reference, Fit):
        by_age = central.central_rates(reference, followed, years)
    else:
        by_age = reference.rates(years)[[reference.names.index(name) for name in followed]]
    counts, open_from = counts.reindex(year=years), open_from.reindex(year=years)
    rates = in_groups(by_age, counts)
    if (is_open := (counts["age"] == open_from).transpose(*DIMS).to_numpy()).any():
        for age in np.unique(open_from.to_numpy()[is_open.any(axis=-1)]).astype(int):
            own = _in_group(by_age, age, np.inf) if age >= _YOUNGEST_OPEN_AGE else np.nan
            at = counts.get_index("age").get_loc(age)
            rates[..., at] = np.where(is_open[..., at], own, rates[..., at])
        if open_from.min() >= _YOUNGEST_OPEN_AGE:
            counts.attrs[OPEN_FROM] = int(open_from.max())
    has_rate = xr.DataArray(~np.isnan(rates), dims=DIMS)
    counts = _noted(counts.where(has_rate & (counts["exposure"] > 0)), book, nation, has_rate)
    # A cell that is left out still needs a rate, for the fit's arithmetic.
    counts[REFERENCE_RATE] = DIMS, np.nan_to_num(rates, nan=1.0)
    first = counts["year"][usable(counts).any(["population", "age"])][0].item()
    counts = counts.sel(year=slice(min(first, last - _FEWEST_YEARS + 1), None))
    doubts = book.attrs.get("doubts", "").splitlines()
    doubts += book_checks.doubts(counts, counts[REFERENCE_RATE])
    sources = dict.fromkeys(filter(None, (book.attrs["source"], nation.attrs["source"])))
    about = {
        "source": " and ".join(sources),
        "simulated": int(book.attrs["simulated"] or nation.attrs["simulated"]),
        REFERENCE_ENDS: ends,
        "doubts": "\n".join(dict.fromkeys(doubts)),
    }
    return counts.assign_coords({FOLLOWS: ("population", followed)}).assign_attrs(about)


def in_groups(by_age: np.ndarray, data: xr.Dataset) -> np.ndarray:
    """Rates by single age on their last axis, as those of a panel's age groups."""
    spans = zip(data["age"].to_numpy(), data["age_width"].to_numpy(), strict=True)
    return np.stack([_in_group(by_age, age, width) for age, width in spans], axis=-1)


def _in_group(by_age: np.ndarray, age: int, width: float) -> np.ndarray:
    """Deaths over years lived in the life table."""
    first = min(age, central.AGES[-1])
    rates = by_age[..., first : int(min(first + width, len(central.AGES)))]
    dying = np.exp(rates - rates.cumsum(axis=-1)) * -np.expm1(-rates)
    return dying.sum(axis=-1) / (dying / rates).sum(axis=-1)


def _layout(reference: Fit | BaseTable) -> xr.Dataset:
    """A panel that has the reference's populations and ages."""
    if isinstance(reference, Fit):
        return reference.data
    ages, data = reference.ages, reference.fit.data if reference.fit else xr.Dataset()
    coords = {
        "population": reference.names,
        "sex": ("population", list(reference.sexes)),
        "age": ages,
        "age_width": ("age", np.ones(len(ages))),
    }
    about = {"source": data.attrs.get("source", ""), "simulated": data.attrs.get("simulated", 0)}
    return xr.Dataset(coords=coords, attrs=about)


def _followed(book: xr.Dataset, nation: xr.Dataset, asked: str | None) -> list[str]:
    """For each of the book's populations, the reference's that has its country and its sex."""
    names = nation["population"].to_numpy().tolist()
    sex_of, country_of = (dict(zip(names, f(nation), strict=True)) for f in (sexes, countries))
    chosen = match_populations([asked], names, country_of.values()) if asked else names
    followed = []
    for sex, country in zip(sexes(book), countries(book), strict=True):
        near = [name for name in chosen if country_of[name] == country] or chosen
        if len(known := dict.fromkeys(country_of[name] for name in near)) > 1:
            raise InputError(
                f"The reference has {listing(known, 30)}. Say which the book follows, as in "
                f"--set population={quoted(country_of[near[0]])}."
            )
        if len(near) > 1 and sex not in SEXES:
            raise InputError(
                "The reference has a rate for each sex, and the book is not of one sex. Read it "
                "with --sex male,female, or fit the reference with --sex total."
            )
        fitting = [n for n in near if sex_of[n] == sex or not {sex, sex_of[n]} <= set(SEXES)]
        if not fitting:
            raise InputError(
                f"The book has {sex}s, and the reference only {sex_of[near[0]]}s. Fit the "
                f"reference with --sex male,female, or read the book with --sex {sex_of[near[0]]}."
            )
        followed.append(fitting[0])
    return followed


def _open_ages(book: xr.Dataset) -> xr.DataArray:
    """On (population, year), the age whose cell holds all older people too; else NaN."""
    nothing = xr.full_like(book["deaths"].isel(age=0, drop=True), np.nan)
    if groups.EXPOSURE in book:
        return nothing
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # of closing a table
        return oldest_ages.set_open_ages_aside(book, say=False).get("open_age", nothing)


def _on_ages_of(book: xr.Dataset, nation: xr.Dataset, open_from: xr.DataArray) -> xr.Dataset:
    """A book's people are spread within a band otherwise than a nation's, so none is split."""
    is_used = usable(book)
    own = book.isel(age=is_used.any(DIMS[:2]).to_numpy())
    own_ages, own_widths = own["age"].to_numpy(), own["age_width"].to_numpy()
    ages, widths = (nation[name].to_numpy() for name in ("age", "age_width"))
    is_older = own_ages >= ages[-1] + np.nan_to_num(widths[-1], posinf=1)
    ages = np.append(ages, own_ages[is_older])
    widths = np.append(widths, own_widths[is_older])
    is_within = (own_ages[:, None] >= ages) & (own_ages[:, None] < np.append(ages[1:], np.inf))
    for n, k in np.argwhere(is_within) if groups.EXPOSURE not in book else ():
        is_open = np.isinf(own_widths[n]) or own_ages[n] in open_from
        if own_ages[n] != ages[k] or (own_widths[n] != widths[k] and not is_open):
            raise UnsupportedDataError(
                f"The book has the age group {age_label(own_ages[n], own_widths[n])} where the "
                f"reference has {age_label(ages[k], widths[k])}. Give both the same groups, at "
                "best single ages."
            )
    names = [name for name in ("deaths", "exposure", *groups.GROUPED) if name in own]
    if groups.has_pensions(book):
        names += ["deaths_amount", "exposure_amount"]
    counts = own[names].drop_vars(["age", "age_width"]).drop_dims("age")
    for name in names:
        values = own[name].where(usable(own), 0).transpose(..., "age")
        summed = xr.Variable(values.dims, values.to_numpy() @ is_within)
        counts[name] = summed.transpose(*DIMS, ...)
    counts = counts.assign_coords(age=ages, age_width=("age", np.nan_to_num(widths, posinf=1)))
    counts.attrs = {name: book.attrs[name] for name in _KEPT if name in book.attrs}
    return counts


def _noted(
    counts: xr.Dataset, book: xr.Dataset, nation: xr.Dataset, has_rate: xr.DataArray
) -> xr.Dataset:
    """With a note of what was left out, if anything was."""
    if not (counts["exposure"] > 0).any(DIMS[1:]).all():
        raise UnsupportedDataError(
            f"The book has {_extent(book)}, and the reference {_extent(nation)}: they share none. "
            "Fit a reference that covers the book."
        )
    has_rate = has_rate.assign_coords(year=counts["year"].values, age=counts["age"].values)
    has_rate = has_rate.reindex(year=book["year"].values, fill_value=False)
    kept = has_rate.reindex(age=book["age"].values, method="ffill", fill_value=False)
    if not (lost := usable(book) & ~kept).any():
        return counts
    has_year = kept.any(["population", "age"])
    left, whole = (book["deaths"].where(cells).sum().item() for cells in (lost, usable(book)))
    years = book["year"][lost.any(["population", "age"]) & ~has_year].to_numpy()
    ages = book["age"][(lost & has_year).any(DIMS[:2])].to_numpy()
    places = [f"{kind} {runs(x)}" for kind, x in (("years", years), ("ages", ages)) if len(x)]
    return add_note(
        counts,
        f"Left out {left:,.0f} of the book's {whole:,.0f} deaths, "
        f"in {' and '.join(places)}: the reference has no rate for those, or they are an open age "
        f"below {_YOUNGEST_OPEN_AGE}.",
    )


def _extent(panel: xr.Dataset) -> str:
    ends = {dim: panel[dim].to_numpy()[[0, -1]] for dim in DIMS[1:] if dim in panel.dims}
    return " and ".join(f"{dim}s {first}-{last}" for dim, (first, last) in ends.items())
