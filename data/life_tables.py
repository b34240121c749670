"""Period life tables by the Human Mortality Database's Methods Protocol, version 6.

Wilmoth and others (2017), section 7: a0 from Andreev and Kingkade (2015), deaths spread evenly
within every other year of age, a Kannisto curve at the oldest ages, and an open last age of 110.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.data import kannisto, oldest_ages
from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import age_label, age_range, quoted, runs
from bayesmort.data.panel import DIMS, as_panel, require_counts, sexes, usable

RADIX = 100_000.0
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
MEASURES = ("disparity", "modal_age")
FEWEST_DEATHS = 100
"""In a year. With fewer, the standard error of life expectancy at birth is well over a year."""

_MEANINGS = {
    "mx": ("Central death rate", "per person-year"),
    "qx": ("Probability of dying within the age group", "probability"),
    "ax": ("Years lived in the age group by those who die in it", "years"),
    "lx": ("Survivors to the start of the age group", "of 100,000"),
    "dx": ("Deaths in the age group", "of 100,000"),
    "Lx": ("Years lived in the age group", "person-years"),
    "Tx": ("Years lived from the start of the age group", "person-years"),
    "ex": ("Period life expectancy", "years"),
    "ex_se": ("Standard error of life expectancy", "years"),
    "disparity": (
        "Lifespan disparity: the life expectancy that a death takes, on average",
        "years",
    ),
    "modal_age": ("Modal age at death", "years"),
}
_YOUNGEST_MODE = 15  # where infant mortality is high, the commonest age at death is 0

# Observed rates give way to the curve from the first age in 80-95 with no more deaths than this.
_FEW_DEATHS = 100
_ALWAYS_SMOOTH_FROM = 95
_HIGHEST_RATE = 1e6
_LOWEST_OPEN_RATE = 1e-6
_GROWTH = 0.095  # of the force of mortality with each year of adult age
_BLOCK = 4096  # schedules at a time, so that the work stays in the processor's cache

# Andreev and Kingkade: the two breaks in m0, then the intercept and slope of a0 on each piece.
_INFANT = {
    "male": ((0.0230, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
    "female": ((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
}
# Coale and Demeny's years lived by those who die aged 1-4, as a line in m0 up to m0 = 0.107.
_CHILD = {"male": (1.651, -2.816), "female": (1.522, -1.518)}

type Columns = dict[str, np.ndarray]
type Abridging = bool | Sequence[int]
type Schedule = tuple[np.ndarray, np.ndarray, np.ndarray]


def life_table(panel: xr.Dataset, abridged: Abridging = False) -> xr.Dataset:
    """The table of each population and year, from deaths and exposures.

    The ages run to 110+, and lx is 100,000 at the first. A missing cell below the smoothed ages
    makes NaN of all that depends on it: ex up to it, and lx after it.
    """
    panel = as_panel(panel)
    mx, ages, widths = _observed_rates(panel)
    starts, deaths = abridged_starts(abridged, ages), _deaths_behind(panel, ages)
    tables = []
    for rates, counts, sex in zip(mx, deaths, sexes(panel), strict=True):
        whole = columns(rates, ages, widths, sex)
        errors = _standard_errors(whole, counts, ages, widths)[..., starts]
        tables.append(abridge(whole, widths, starts) | spread_of(whole, ages, widths))
        tables[-1]["ex_se"] = errors
    stacked = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    return xr.Dataset(
        {name: (DIMS[: x.ndim], x, described(name)) for name, x in stacked.items()},
        _labels(panel)
        | {"age": ages[starts], "age_width": ("age", np.add.reduceat(widths, starts))},
        {name: panel.attrs[name] for name in ("sex", "source", "simulated", "notes")},
    )


def described(name: str) -> dict[str, str]:
    """The attributes of one of a table's variables."""
    return dict(zip(("long_name", "units"), _MEANINGS[name], strict=True))


def columns(mx: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str) -> Columns:
    """From rates on (..., age) whose last group is open."""
    mx, ages, widths = _checked(mx, ages, widths)
    by_age = np.ascontiguousarray(np.moveaxis(mx, -1, 0))
    qx, lived, lx = np.empty((3, *by_age.shape))
    lx[0] = np.where(np.isnan(by_age).all(axis=0), np.nan, RADIX)
    for i in range(len(ages)):
        qx[i], lived[i] = _interval(by_age, i, ages, widths, sex)
        if i:
            lx[i] = lx[i - 1] * (1 - qx[i - 1])
    ex = lived.copy()
    for i in range(len(ages) - 2, -1, -1):
        ex[i] += (1 - qx[i]) * ex[i + 1]
    qx, lived, lx, ex = (np.moveaxis(x, 0, -1) for x in (qx, lived, lx, ex))
    table = {"mx": mx, "qx": qx, "ax": _years_before_death(qx, lived, widths), "lx": lx}
    return table | {"dx": lx * qx, "Lx": lx * lived, "Tx": lx * ex, "ex": ex}


def _years_before_death(qx: np.ndarray, lived: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """ax, from the years lived in the group by each who enters it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ax = np.where(qx > 1e-7, widths - (widths - lived) / qx, widths / 2)
    return np.where((qx == 1) | np.isnan(qx), lived, ax)


def abridged_starts(abridged: Abridging, ages: np.ndarray) -> np.ndarray:
    """The position of each group's first age: 0, 1, 5, 10 and so on, or those that are given."""
    if abridged is False or abridged is None:
        return np.arange(len(ages))
    if abridged is True:
        return np.flatnonzero((ages % 5 == 0) | (ages == 1) | (ages == ages[0]))
    return group_starts(abridged, ages)


def group_starts(given: Sequence[int], ages: np.ndarray) -> np.ndarray:
    """The positions of some groups' first ages. The first of all is always among them."""
    try:
        asked = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        asked = np.zeros(0)
    if (
        isinstance(given, bool)
        or asked.ndim > 1
        or not len(asked)
        or not (np.diff(asked) > 0).all()
    ):
        raise InputError(
            f"Give age groups by their rising first ages, as in [0, 65, 85], not {quoted(given)}."
        )
    if len(lacking := asked[~np.isin(asked, ages) & ~(asked < ages[0])]):
        raise InputError(f"No age group starts at {lacking[0]:g}; they start at {runs(ages)}.")
    return np.union1d(0, np.searchsorted(ages, asked))


def abridge(table: Columns, widths: np.ndarray, starts: np.ndarray) -> Columns:
    """In wider groups, as HMD does it: lx, Tx and ex stay, and dx and Lx are added up."""
    if len(starts) == len(widths):
        return table
    kept = {name: table[name][..., starts] for name in ("lx", "Tx", "ex")}
    dx, years = (np.add.reduceat(table[name], starts, axis=-1) for name in ("dx", "Lx"))
    with np.errstate(divide="ignore", invalid="ignore"):
        mx, qx, lived = dx / years, dx / kept["lx"], years / kept["lx"]
    qx[..., -1] = 1 + 0 * qx[..., -1]
    ax = _years_before_death(qx, lived, np.add.reduceat(widths, starts))
    found = kept | {"mx": mx, "qx": qx, "ax": ax, "dx": dx, "Lx": years}
    return {name: found[name] for name in COLUMNS}


def spread_of(table: Columns, ages: np.ndarray, widths: np.ndarray) -> Columns:
    """Lifespan disparity (Vaupel and Canudas-Romo 2003), and the modal age at death."""
    disparity = _years_lost(table, widths).sum(axis=-1) / table["lx"][..., 0]
    if (widths[:-1][ages[:-1] >= _YOUNGEST_MODE] > 1).any():  # the curve's ages join the bands
        starts = abridged_starts(True, ages)
        dx, widths = (np.add.reduceat(x, starts, axis=-1) for x in (table["dx"], widths))
        return {"disparity": disparity, "modal_age": _modal_age(dx, ages[starts], widths)}
    return {"disparity": disparity, "modal_age": _modal_age(table["dx"], ages, widths)}


def _years_lost(table: Columns, widths: np.ndarray) -> np.ndarray:
    """Each group's deaths times the life expectancy at the ages at which they fall."""
    ex = table["ex"]
    return table["dx"] * (ex + table["ax"] / widths * np.diff(ex, append=ex[..., -1:]))


def _modal_age(dx: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The top of a parabola through the commonest adult age and its neighbours (Kannisto 2001)."""
    adult = (ages >= _YOUNGEST_MODE) & np.isfinite(widths)
    if adult.sum() < 3:
        return np.full(dx.shape[:-1], np.nan)
    density, middles = dx[..., adult] / widths[adult], (ages + widths / 2)[adult]
    peak = np.nan_to_num(density).argmax(axis=-1)
    three = peak.clip(1, len(middles) - 2)[..., None] + np.arange(-1, 2)
    x, slopes = middles[three], np.diff(np.take_along_axis(density, three, -1))
    rise, fall = np.moveaxis(slopes / np.diff(x), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        top = (x[..., 0] + x[..., 1] + (x[..., 2] - x[..., 0]) * rise / (rise - fall)) / 2
    top = np.where(peak == three[..., 1], top, middles[peak])
    return np.where(np.isnan(density).any(axis=-1), np.nan, top)


def _deaths_behind(panel: xr.Dataset, ages: np.ndarray) -> np.ndarray:
    """The observed deaths in each group of the closed table."""
    places = np.searchsorted(ages, panel["age"].values, side="right") - 1
    counts = panel["deaths"].where(usable(panel), 0).values @ np.eye(len(ages))[places]
    if "open_deaths" in panel:
        counts[..., -1] += panel["open_deaths"].fillna(0).values
    return counts


def _standard_errors(
    table: Columns, deaths: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Of ex under Poisson deaths, by the delta method, much as Chiang (1984) has it.

    A log rate has the variance 1 / deaths, and moves ex by the years lost in its group. The ages
    from 80, on which the closing curve rests, move together.
    """
    lost, old = _years_lost(table, widths), ages >= kannisto.FIRST_AGE
    parts = np.divide(lost**2, deaths, out=np.zeros(lost.shape), where=deaths > 0)
    variance = np.where(old, 0, parts)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    together = np.where(old, lost, 0)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance += together**2 / deaths[..., old].sum(axis=-1, keepdims=True)
        return np.sqrt(variance) / table["lx"]


def few_deaths_caution(panel: xr.Dataset) -> str:
    """A caution if some life tables rest on very few deaths; else nothing."""
    deaths = panel["deaths"].where(usable(panel)).sum("age", min_count=1)
    if "open_deaths" in panel:
        deaths = deaths + panel["open_deaths"].fillna(0)
    if not (few := deaths < FEWEST_DEATHS).any():
        return ""
    at = deaths.argmin(...)
    name, year = (deaths[dim][at[dim]].item() for dim in DIMS[:2])
    others = (
        f", and {int(few.sum()) - 1:,} more have under {FEWEST_DEATHS}" if few.sum() > 1 else ""
    )
    return (
        f"The life table of {name} in {year} rests on only {deaths.min():.0f} deaths{others}. A "
        "direct life expectancy from so few can be years out, and tends to be too high. Add years "
        "together, or sample the model small-area, and take that of the fit."
    )


def life_expectancy(panel: xr.Dataset, age: int = 0) -> xr.DataArray:
    """Period life expectancy at `age` on (population, year), from deaths and exposures."""
    panel = as_panel(panel)
    rates, ages, widths = _observed_rates(panel)
    by_population = zip(rates, sexes(panel), strict=True)
    return xr.DataArray(
        [expectancy_from_rates(own, ages, widths, sex, age) for own, sex in by_population],
        _labels(panel),
        DIMS[:2],
        name="ex",
        attrs={"age": int(age)},
    )


def close_rates(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> Schedule:
    """Extend rates shaped (..., age) by single ages to 110+.

    The new ones lie on a Kannisto curve through the logits of the last given. They replace an open
    age below 110, and a schedule that reaches 110 has its last age opened.
    """
    rates, ages, widths = _checked(rates, ages, widths)
    all_ages, all_widths = closed_ages(ages, widths)
    if ages[-1] + widths[-1] > LAST_AGE and len(all_ages) == len(ages):
        return rates, all_ages, all_widths
    size, middles = int(np.isfinite(widths).sum()), kannisto.middles(all_ages, all_widths)
    near = np.flatnonzero(kannisto.support(all_ages, all_ages[size]))
    added = kannisto.extend(rates[..., near], middles[near], all_ages[size], middles[size:])
    return np.concatenate([rates[..., :size], added], axis=-1), all_ages, all_widths


def closed_ages(
    ages: np.ndarray, widths: np.ndarray, has_guide: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The ages and widths of the table that runs on from these to 110+.

    With `has_guide`, an open age's counts give the curve its slope, so the ages may stop younger.
    """
    _checked(np.empty(len(ages)), ages, widths)
    is_open = bool(np.isinf(widths[-1]))
    end = int(ages[-1] if is_open else ages[-1] + widths[-1])
    if end > LAST_AGE or (is_open and end == LAST_AGE):
        return ages, np.append(widths[:-1], np.inf)
    least = kannisto.FIRST_AGE + kannisto.SHORTEST_SPAN
    if end < (oldest_ages.YOUNGEST_OPEN_AGE if has_guide else least) or (ages < end).sum() < 2:
        raise UnsupportedDataError(
            f"The ages {age_range(ages, widths)} stop too young to close a life table, which needs "
            f"two age groups and those up to {least - 1}, or the deaths and exposures of an open "
            f"age of {oldest_ages.YOUNGEST_OPEN_AGE} or more."
        )
    kept, added = ages < end, np.arange(end, LAST_AGE + 1)
    return np.append(ages[kept], added), np.r_[widths[kept], np.ones(len(added) - 1), np.inf]


def expectancy_from_rates(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str, at: int = 0
) -> np.ndarray:
    """Life expectancy at age `at` from rates shaped (..., age), which are closed if need be."""
    rates, ages, widths = _checked(rates, ages, widths)
    start = _position(at, ages, widths)
    schedules = rates.reshape(-1, len(ages))
    result = np.zeros(len(schedules))
    for first in range(0, len(schedules), _BLOCK):
        block, ex = schedules[first : first + _BLOCK], result[first : first + _BLOCK]
        closed, all_ages, all_widths = close_rates(block, ages, widths)
        by_age = np.ascontiguousarray(closed.T)
        for i in range(len(all_ages) - 1, start - 1, -1):
            q, lived = _interval(by_age, i, all_ages, all_widths, sex)
            ex[:] = lived + (1 - q) * ex
    return result.reshape(rates.shape[:-1])


def death_probabilities(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str
) -> np.ndarray:
    """q = n m / (1 + (n − a) m) for each age given, in the shape of `rates`; 1 for an open age."""
    rates, ages, widths = np.asarray(rates, float), np.asarray(ages), np.asarray(widths, float)
    schedules = rates.reshape(-1, len(ages))
    result = np.empty(schedules.shape)
    for first in range(0, len(schedules), _BLOCK):
        by_age = np.ascontiguousarray(schedules[first : first + _BLOCK].T)
        qx = [_interval(by_age, i, ages, widths, sex)[0] for i in range(len(ages))]
        result[first : first + _BLOCK] = np.transpose(qx)
    return result.reshape(rates.shape)


def _checked(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> Schedule:
    rates, ages, widths = np.asarray(rates, float), np.asarray(ages), np.asarray(widths, float)
    if not rates.shape[-1:] == ages.shape == widths.shape or not len(ages):
        raise InputError(f"Rates of shape {rates.shape} must end in the {ages.size} ages given.")
    if len(gap := np.flatnonzero(ages[:-1] + widths[:-1] != ages[1:])):
        raise UnsupportedDataError(
            f"A life table needs every age, but the data go from "
            f"{age_label(ages[gap[0]], widths[gap[0]])} to {ages[gap[0] + 1]}."
        )
    return rates, ages, widths


def _labels(panel: xr.Dataset) -> dict[str, xr.Variable]:
    names = ("population", "year", "sex", "country")
    return {name: panel[name].variable for name in names if name in panel.coords}


def _position(age: int, ages: np.ndarray, widths: np.ndarray) -> int:
    closed = closed_ages(ages, widths)[0]
    if age not in closed:
        raise UnsupportedDataError(
            f"There is no life expectancy at age {age}: the data start at age {ages[0]}, "
            f"and it can be had at {runs(closed)}."
        )
    return int(np.searchsorted(closed, age))


def _observed_rates(panel: xr.Dataset) -> Schedule:
    """Deaths over exposures, with the oldest ages from a Kannisto curve fitted to the counts."""
    require_counts(panel)
    panel = oldest_ages.set_open_ages_aside(panel, say=False)
    good, nobody = usable(panel).values, panel["exposure"].values == 0
    deaths, exposure = (np.where(good, panel[name].values, 0.0) for name in ("deaths", "exposure"))
    observed = np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=good)
    observed, ages, widths = _checked(observed, panel["age"].values, panel["age_width"].values)
    end, open_ages = ages[-1] + widths[-1], oldest_ages.open_ages(panel)
    all_ages, all_widths = closed_ages(ages, widths, has_guide=bool((open_ages == end).any()))
    rates = np.full((*observed.shape[:-1], len(all_ages)), np.nan)
    rates[..., : len(ages)] = observed

    old, middles = ages >= kannisto.FIRST_AGE, kannisto.middles(all_ages, all_widths)
    near = kannisto.support(ages, end)
    level, slope = kannisto.fit(deaths[..., near], exposure[..., near], middles[: len(ages)][near])
    # The curve stands in for sparse ages, not for data that are simply absent.
    known = (good | nobody)[..., old] @ np.minimum(widths[old], kannisto.SPAN)
    level[known < np.clip(widths[old].sum(), kannisto.SHORTEST_SPAN, kannisto.SPAN)] = np.nan
    smooth = np.zeros(rates.shape, dtype=bool)
    smooth[..., : len(ages)] = old & (nobody | (good & (deaths <= _FEW_DEATHS)))
    smooth = np.logical_or.accumulate(smooth | (all_ages >= min(_ALWAYS_SMOOTH_FROM, end)), -1)

    if (has_open := open_ages <= end).any():
        level[has_open], slope[has_open] = (x[has_open] for x in oldest_ages.open_curves(panel))
        smooth[has_open] = np.isnan(rates[has_open]) & smooth[has_open]
        smooth[has_open] |= all_ages >= open_ages[has_open][:, None]
    if near.sum() >= 2:
        rates = np.where(smooth, kannisto.curve(level, slope, middles), rates)
    rates[..., -1][rates[..., -1] == 0] = np.nan  # nobody would ever die
    return rates, all_ages, all_widths


def _interval(
    rates: np.ndarray, i: int, ages: np.ndarray, widths: np.ndarray, sex: str
) -> tuple[np.ndarray, np.ndarray]:
    """For age group i of rates shaped (age, ...): q, and the years lived in it by each who enters.

    The latter is q / m whatever a is, which is why a constant force m gives exactly 1 / m.
    """
    m, n = np.minimum(rates[i], _HIGHEST_RATE), widths[i]
    if n == np.inf:
        return 1 + 0 * m, 1 / np.maximum(m, _LOWEST_OPEN_RATE)
    # Above m = 1 / a the formula gives q > 1. All then die, having lived 1 / m years.
    nm = n * m
    divisor = np.maximum(1 + (n - _ax(m, rates[0], ages[0], ages[i], n, sex)) * m, nm)
    return nm / divisor, n / divisor


def _ax(
    m: np.ndarray, first: np.ndarray, first_age: int, age: int, n: float, sex: str
) -> np.ndarray | float:
    """The years lived in an age group by those who die in it. `first` is the first age's rate."""
    sexes = [sex] if sex in _INFANT else list(_INFANT)
    if n == 1:
        return np.mean([_infant(m, one) for one in sexes], axis=0) if age == 0 else 0.5
    if (first_age, age, n) == (0, 1, 4):
        intercept, slope = np.mean([_CHILD[one] for one in sexes], axis=0)
        return intercept + slope * np.minimum(np.nan_to_num(first), 0.107)
    if age == 0:  # 0-4 in one band, where most who die are infants
        return 0.15 * n
    # Greville's n/2 − n²/12 (m − k) for a force that grows by k a year, with the term in m in its
    # exact form for a constant force, so that a stays inside the band at any rate.
    x = np.clip(n * (m - (_GROWTH if age >= 15 else 0) / (1 + m)), -50, 50)
    x = np.where(np.abs(x) < 1e-4, 1e-4, x)
    return n * (1 / x - 1 / np.expm1(x))


def _infant(m0: np.ndarray, sex: str) -> np.ndarray:
    breaks, intercepts, slopes = _INFANT[sex]
    piece = np.searchsorted(breaks, m0, side="right")
    return np.take(intercepts, piece) + np.take(slopes, piece) * m0
