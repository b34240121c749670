"""Deaths beyond those that a fit to earlier years would have forecast."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import life_tables
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError, warn_caller
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import BOTH_SEXES, UNKNOWN_SEX, age_label, age_range, listing
from bayesmort.data.limits import check_memory
from bayesmort.data.panel import DIMS as CELLS
from bayesmort.data.panel import UNNAMED, countries, require_counts, sexes, usable
from bayesmort.data.pooling import with_open_age_labelled
from bayesmort.data.readers.reader import to_panel
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.forecasting.path_rates import EVERY, PathRates
from bayesmort.inference.forecasting.totals import Grouping, groups_of, sex_of
from bayesmort.models.base.rates import DIMS
from bayesmort.models.distributions.deaths import draw_poisson

_YEARS_FOR_AN_OPEN_AGE = (5, 10)  # the fewest and the most that give its line
_AGES_BELOW = 5  # years of age, whose rates an open age follows
_TABLE_OPENS_AT = 95
_ABOUT = {
    "observed": ("Observed deaths", "deaths"),
    "expected": ("Expected deaths", "deaths"),
    "excess": ("Excess deaths", "deaths"),
    "percent": ("Excess deaths, of those expected", "per cent"),
    "life_expectancy_lost": ("Life expectancy lost", "years"),
}


def excess(
    fit: Fit | Estimate,
    later: xr.Dataset,
    *,
    ages: Sequence[int] | None = None,
    by: Grouping | None = None,
    **options: Any,
) -> xr.Dataset:
    """The deaths in the years after a fit, against those that it forecasts.

    On each path, ``expected`` is a Poisson count at the forecast rates and the later exposures, so
    it holds both the forecast's doubt and chance. ``excess`` is ``observed`` less that, and
    ``percent`` is the excess as a share of ``expected``. They are on (sample, population, year);
    ``observed`` has no ``sample``. ``life_expectancy_lost`` is the period life expectancy at the
    first age with the expected deaths, less that with the observed ones.

    Only the ages of the fit's data count, an open last age included. Sum over years or ages on
    the paths, and take quantiles afterwards.

    Args:
        later: A panel with the fit's populations. Its years up to the fit's last are passed over.
        ages: Each group's first age, such as ``[0, 65, 75, 85]``. The counts then have ``age``.
        by: Adds populations up, as in ``aggregate``: ``"all"``, ``"sex"``, ``"country"`` or groups.
        options: Those of ``forecast``, such as ``paths`` and ``seed``.
    """
    if not isinstance(fit, Fit | Estimate):
        raise InputError(f"excess takes a fit and then later data, not a {type(fit).__name__}.")
    if "deaths" not in fit.data or "age" not in fit.data.dims:
        raise UnsupportedDataError(f"{fit.model.label} forecasts no deaths, so it has no excess.")
    if "horizon" in options:
        raise InputError("excess forecasts as far as the later data run; select their years.")
    panel, absent = _later_years(fit.data, to_panel(later))
    last = int(fit.data["year"][-1])
    paths = forecast(fit, int(panel["year"][-1]) - last, **options)
    rates = PathRates(paths.sel({dim: panel[dim].to_numpy() for dim in CELLS[:2]}))
    past = fit.data.sel(population=rates.names)
    past = past.drop_sel(year=list(getattr(fit.model, "shocks", ())), errors="ignore")
    counts, notes = _on_fitted_ages(panel, rates, past)
    groups = _age_groups(counts, ages)
    members, labels = groups_of(counts, {n: n for n in rates.names} if by is None else by)

    rng = noise_of(fit, options.get("seed"), Stream.DEATHS)
    deaths, exposure = (counts[name].fillna(0).to_numpy() for name in ("deaths", "exposure"))
    shape = (rates.sizes["sample"], members.max() + 1, *deaths.shape[1:])
    check_memory(8 * 4 * np.prod(shape[:3], dtype=float) * len(groups), "These excess deaths")
    expected = np.zeros((*shape[:3], len(groups)))
    observed, lost = np.zeros(expected.shape[1:]), np.full(shape[:3], np.nan)
    for group in range(shape[1]):
        own = np.flatnonzero(members == group)
        seen, lived = deaths[own].sum(axis=0), exposure[own].sum(axis=0)
        means = sum(exposure[n] * _rates(rates, n, counts, past, rng) for n in own.tolist())
        drawn = draw_poisson(rng, np.asarray(means))
        has_data = np.add.reduceat(lived, groups, axis=-1) > 0
        observed[group], expected[:, group] = (
            np.where(has_data, np.add.reduceat(x, groups, axis=-1), np.nan) for x in (seen, drawn)
        )
        with contextlib.suppress(UnsupportedDataError):  # the ages make no life table
            sex = labels["sex"][group]
            lost[:, group] = _expectancy(drawn, lived, counts, sex) - _expectancy(
                seen, lived, counts, sex
            )

    dims = (*DIMS[:3], "age")
    variables = {
        "observed": (dims[1:], observed),
        "expected": (dims, expected),
        "excess": (dims, observed - expected),
    }
    if not np.isnan(lost).all():
        variables["life_expectancy_lost"] = (dims[:3], lost)
    starts, end = counts["age"].to_numpy()[groups], (counts["age"] + counts["age_width"])[-1].item()
    coords = {"sample": np.arange(shape[0]), "year": rates.years, "age": starts}
    coords |= {"age_width": ("age", np.diff(starts, append=end).astype(float))}
    kept = ("population", "sex", "country") if sex_of(labels) == BOTH_SEXES else ("population",)
    result = xr.Dataset(variables, coords | {name: ("population", labels[name]) for name in kept})
    result["percent"] = percent_of(result)
    for name in result:
        result[name].attrs = dict(zip(("long_name", "units"), _ABOUT[str(name)], strict=True))
    notes += absent
    for note in notes:
        warn_caller(note, DataWarning)
    about = {name: paths.attrs[name] for name in ("model", "source", "origin")}
    about |= {"simulated": paths.attrs["simulated"] or panel.attrs["simulated"]}
    about |= {
        "sex": sex_of(labels),
        "warnings": "\n".join([paths.attrs["warnings"], *notes]).strip(),
    }
    about["ages"] = age_range(counts["age"].to_numpy(), counts["age_width"].to_numpy())
    return (result.isel(age=0, drop=True) if ages is None else result).assign_attrs(about)


def percent_of(counts: xr.Dataset) -> xr.DataArray:
    """The excess in per cent. A path on which nobody dies is taken to have half a death."""
    return 100 * counts["excess"] / counts["expected"].clip(min=0.5)


def _later_years(past: xr.Dataset, panel: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The fit's populations in the years after it, and a note of those that the panel lacks."""
    require_counts(panel)
    names, sex = past["population"].to_numpy().tolist(), past.attrs["sex"]
    if panel.attrs["sex"] == BOTH_SEXES and sex in ("male", "female"):
        panel = panel.isel(population=sexes(panel) == sex).assign_attrs(sex=sex)
        if not panel["population"].isin(names).any():
            panel = panel.assign_coords(population=countries(panel))
    is_part = sex == BOTH_SEXES and panel["population"].isin(names).any()
    if sex != panel.attrs["sex"] and UNKNOWN_SEX not in (sex, panel.attrs["sex"]) and not is_part:
        raise InputError(
            f"The fit's sex is {sex}, and the later data's is {panel.attrs['sex']}. "
            f"Read them with --sex {sex}."
        )
    known = panel["population"].to_numpy().tolist()
    if len(names) == len(known) == 1 and UNNAMED in (*names, *known):
        panel, known = panel.assign_coords(population=names), names
    if not (shared := [name for name in names if name in known]):
        raise InputError(
            f"The fit is of {listing(names, 5)}, and the later data are of {listing(known, 5)}."
        )
    panel, last = panel.sel(population=shared), int(past["year"][-1])
    years = panel["year"].to_numpy()[usable(panel).any(["population", "age"])]
    if not (years > last).any():
        raise InputError(
            f"The fit runs to {last}, and the data have no later year. Fit the years before those "
            "in question, as with --years 1990-2019."
        )
    absent = [name for name in names if name not in known]
    notes = [f"The later data lack {listing(absent, 5)}, so no total holds them."] if absent else []
    return panel.sel(year=years[years > last]), notes


def _on_fitted_ages(
    panel: xr.Dataset, rates: PathRates, past: xr.Dataset
) -> tuple[xr.Dataset, list[str]]:
    """The counts added up into the fit's age groups; NaN where they or a forecast are lacking."""
    starts, widths = rates.ages, rates.widths
    has_rate = np.array([~own.lacking(np.arange(len(starts))) for own in rates.closures])
    has_rate |= np.isinf(widths)
    if not rates.unclosed:
        has_rate |= np.arange(len(starts)) >= np.array([[own.size] for own in rates.closures])
    if "open_age" in past and np.isfinite(widths[-1]):
        end = starts[-1] + widths[-1]
        has_line = (past["open_age"] == end).sum("year") >= _YEARS_FOR_AN_OPEN_AGE[0]
        starts, widths = np.append(starts, int(end)), np.append(widths, np.inf)
        has_rate = np.column_stack([has_rate, has_line.to_numpy() & has_rate[:, -1]])

    panel = with_open_age_labelled(panel)
    firsts, ends = panel["age"].to_numpy(), (panel["age"] + panel["age_width"]).to_numpy()
    inside = (starts <= firsts[:, None]) & (ends[:, None] <= starts + widths)
    is_whole = np.minimum(panel["age_width"].to_numpy(), 1e3) @ inside >= np.minimum(widths, 1e3)
    is_whole &= np.isin(starts, firsts)
    # Nobody at an age is no gap in the data, so long as nobody died there.
    is_known = (usable(panel) | ((panel["exposure"] == 0) & (panel["deaths"] == 0))).to_numpy()
    counted = (~is_known @ inside == 0) & is_whole & has_rate[:, None]
    if not counted.any():
        raise UnsupportedDataError(
            f"The later data's age groups, {_groups(firsts, ends - firsts)}, do not add up to the "
            f"fit's, {_groups(starts, widths)}. Fit the earlier years in the same groups."
        )
    sums = {name: panel[name].fillna(0).to_numpy() @ inside for name in ("deaths", "exposure")}
    labels = {k: x.variable for k, x in rates.paths.coords.items() if k in ("sex", "country")}
    counts = xr.Dataset(
        {name: (CELLS, np.where(counted, values, np.nan)) for name, values in sums.items()},
        {"population": rates.names, "age": starts, "age_width": ("age", widths)} | labels,
        rates.attrs,
    )
    kept = counted.any(axis=(0, 1))
    whole, used = panel["deaths"].sum().item(), counts["deaths"].sum().item()
    notes = []
    if whole - used >= 0.5:
        notes.append(
            f"Excess deaths are of ages {age_range(starts[kept], widths[kept])}, which leaves out "
            f"{whole - used:,.0f} of the later data's {whole:,.0f} deaths. --ages chooses the ages "
            "of a fit."
        )
    if gaps := int((~counted[..., kept] & counted.any(axis=2, keepdims=True)).sum()):
        notes.append(f"{gaps:,} later cells lack data or a forecast, and count on neither side.")
    return counts, notes


def _groups(starts: np.ndarray, widths: np.ndarray) -> str:
    return listing(map(age_label, starts, widths), 4)


def _age_groups(counts: xr.Dataset, ages: Sequence[int] | None) -> np.ndarray:
    """The position of each group's first age."""
    if ages is None:
        return np.zeros(1, int)
    return life_tables.group_starts(ages, counts["age"].to_numpy())


def _rates(
    rates: PathRates,
    population: int,
    counts: xr.Dataset,
    past: xr.Dataset,
    rng: np.random.Generator,
) -> np.ndarray:
    """One population's forecast on (sample, year, age of the counts); 0 where there is none."""
    closed = np.flatnonzero(np.isfinite(rates.widths))
    parts = [rates.closed(EVERY, [population], EVERY, closed)[:, 0]]
    if len(closed) < len(rates.ages):
        parts.append(rates.read(EVERY, [population], EVERY, [len(closed)])[:, 0])
    elif counts.sizes["age"] > len(closed):
        parts.append(_open_rate(parts[0], rates.years, past.isel(population=population), rng))
    return np.nan_to_num(np.concatenate(parts, axis=-1))


def _open_rate(
    closed: np.ndarray, years: np.ndarray, past: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """The rate of an open age that the fit left out: that of the ages just below, times a ratio.

    The log ratio goes on along its least-squares line of the last years, with that line's doubt
    and its scatter.
    """
    end = (past["age"] + past["age_width"])[-1].item()
    below = ((past["age"] + past["age_width"]) > end - _AGES_BELOW).to_numpy()
    # Half a death on each side keeps a year without deaths finite.
    nearest = ((past["deaths"] + 0.5) / past["exposure"]).isel(age=below).mean("age", skipna=False)
    ratio = (past["open_deaths"] + 0.5) / past["open_exposure"] / nearest
    ratio = ratio[np.isfinite(ratio) & (past["open_age"] == end)][-_YEARS_FOR_AN_OPEN_AGE[1] :]
    if len(ratio) < 3:
        return np.full((*closed.shape[:2], 1), np.nan)
    time, logs = (ratio["year"] - ratio["year"].mean()).to_numpy(), np.log(ratio.to_numpy())
    slope, ahead = time @ logs / (time @ time), years - ratio["year"].mean().item()
    squares = ((logs - logs.mean() - slope * time) ** 2).sum()
    sd = np.sqrt(squares / rng.chisquare(len(time) - 2, (len(closed), 1)))
    level = rng.normal(logs.mean(), sd / np.sqrt(len(time)))
    line = level + rng.normal(slope, sd / np.sqrt(time @ time)) * ahead
    return (closed[..., below].mean(axis=-1) * np.exp(rng.normal(line, sd)))[..., None]


def _expectancy(
    deaths: np.ndarray, exposure: np.ndarray, counts: xr.Dataset, sex: str
) -> np.ndarray:
    """At the first age, from counts on (..., age). The sparse oldest ages are taken together."""
    ages, widths = counts["age"].to_numpy(), counts["age_width"].to_numpy()
    kept = np.flatnonzero(counts["deaths"].notnull().any(CELLS[:2]))
    ages, widths, deaths, exposure = (x[..., kept] for x in (ages, widths, deaths, exposure))
    is_open = np.isinf(widths[-1]) or ages[-1] >= LAST_AGE
    if is_open:
        starts = np.arange(len(ages))[: (ages < _TABLE_OPENS_AT).sum() + 1]
        deaths, exposure = (np.add.reduceat(x, starts, axis=-1) for x in (deaths, exposure))
        deaths[..., -1] = deaths[..., -1].clip(0.5)
        ages, widths = ages[starts], np.append(widths[starts[:-1]], np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = deaths / exposure
    if is_open:
        return life_tables.columns(rates, ages, widths, sex)["ex"][..., 0]
    return life_tables.expectancy_from_rates(rates, ages, widths, sex, ages[0])
