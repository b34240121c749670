"""Period life tables by the Human Mortality Database's Methods Protocol, version 6.

Wilmoth and others (2017), section 7: a0 from Andreev and Kingkade (2015), deaths spread evenly
within every other year of age, a Kannisto curve at the oldest ages, and an open last age of 110.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import kannisto
from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.labels import age_label, age_range, runs
from bayesmort.data.panel import DIMS, as_panel, usable

LAST_AGE = 110
RADIX = 100_000.0

# Observed rates give way to the curve from the first age in 80-95 with no more deaths than this.
_FEW_DEATHS = 100
_ALWAYS_SMOOTH_FROM = 95
_HIGHEST_RATE = 1e6
_LOWEST_OPEN_RATE = 1e-6
_BLOCK = 1024  # schedules at a time, so that the work stays in the processor's cache

# Andreev and Kingkade: the two breaks in m0, then the intercept and slope of a0 on each piece.
_INFANT = {
    "male": ((0.0230, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
    "female": ((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
}
# Coale and Demeny's years lived by those who die aged 1-4, as a line in m0 up to m0 = 0.107.
_CHILD = {"male": (1.651, -2.816), "female": (1.522, -1.518)}

type Schedule = tuple[np.ndarray, np.ndarray, np.ndarray]


def life_table(panel: xr.Dataset | pd.DataFrame) -> xr.Dataset:
    """mx, qx, ax, lx, dx, Lx, Tx and ex on (population, year, age), from deaths and exposures.

    The ages run to 110+, or to the data's own open age. lx is 100,000 at the first age. A missing
    cell below the smoothed ages makes NaN of all that depends on it: ex up to it, and lx after it.
    """
    panel = as_panel(panel)
    mx, ages, widths = _observed_rates(panel)
    qx, ax, lived = _intervals(mx, ages, widths, panel.attrs["sex"])
    lx = RADIX * np.cumprod(np.concatenate([np.ones_like(qx[..., :1]), 1 - qx[..., :-1]], -1), -1)
    ex = lived.copy()
    for i in range(len(ages) - 2, -1, -1):
        ex[..., i] += (1 - qx[..., i]) * ex[..., i + 1]
    lx[np.isnan(mx).all(axis=-1)] = np.nan
    columns = {"mx": mx, "qx": qx, "ax": ax, "lx": lx, "dx": lx * qx, "Lx": lx * lived}
    columns |= {"Tx": lx * ex, "ex": ex}
    return xr.Dataset(
        {name: (DIMS, values) for name, values in columns.items()},
        {dim: panel[dim].values for dim in DIMS[:2]} | {"age": ages, "age_width": ("age", widths)},
        {name: panel.attrs[name] for name in ("sex", "source", "simulated", "notes")},
    )


def life_expectancy(panel: xr.Dataset | pd.DataFrame, age: int = 0) -> xr.DataArray:
    """Period life expectancy at `age` on (population, year), from deaths and exposures."""
    panel = as_panel(panel)
    rates, ages, widths = _observed_rates(panel)
    return xr.DataArray(
        expectancy_from_rates(rates, ages, widths, panel.attrs["sex"], age),
        {dim: panel[dim].values for dim in DIMS[:2]},
        DIMS[:2],
        name="ex",
        attrs={"age": int(age)},
    )


def close_rates(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> Schedule:
    """Extend rates shaped (..., age) by single ages to 110+, keeping those given.

    The new ones lie on a Kannisto curve through the logits of the rates from age 80. A schedule
    that already ends in an open age comes back as it is; one that reaches 110 has its last opened.
    """
    rates, ages, widths = _checked(rates, ages, widths)
    all_ages, all_widths = _closed_ages(ages, widths)
    if len(all_ages) == len(ages):
        return rates, all_ages, all_widths
    old, middles = ages >= kannisto.FIRST_AGE, _middles(all_ages, all_widths)
    added = kannisto.extend(rates[..., old], middles[: len(ages)][old], middles[len(ages) :])
    return np.concatenate([rates, added], axis=-1), all_ages, all_widths


def expectancy_from_rates(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str, at: int = 0
) -> np.ndarray:
    """Life expectancy at age `at` from rates shaped (..., age), which are closed if need be."""
    rates, ages, widths = _checked(rates, ages, widths)
    start = _position(at, *_closed_ages(ages, widths))
    schedules = rates.reshape(-1, len(ages))
    result = np.empty(len(schedules))
    for first in range(0, len(schedules), _BLOCK):
        closed = close_rates(schedules[first : first + _BLOCK], ages, widths)
        qx, _, lived = _intervals(*closed, sex)
        alive = np.cumprod(1 - qx[:, start:-1], axis=1)
        later = np.einsum("ij,ij->i", alive, lived[:, start + 1 :])
        result[first : first + _BLOCK] = lived[:, start] + later
    return result.reshape(rates.shape[:-1])


def death_probabilities(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str
) -> np.ndarray:
    """q = n m / (1 + (n − a) m) for each age given, in the shape of `rates`; 1 for an open age."""
    rates, ages, widths = np.asarray(rates, float), np.asarray(ages), np.asarray(widths, float)
    schedules = rates.reshape(-1, len(ages))
    result = np.empty(schedules.shape)
    for first in range(0, len(schedules), _BLOCK):
        rows = slice(first, first + _BLOCK)
        result[rows] = _intervals(schedules[rows], ages, widths, sex)[0]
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


def _closed_ages(ages: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if np.isinf(widths[-1]) or ages[-1] + widths[-1] > LAST_AGE:
        return ages, np.append(widths[:-1], np.inf)
    end = int(ages[-1] + widths[-1])
    if end < kannisto.FIRST_AGE + kannisto.SHORTEST_SPAN or (ages >= kannisto.FIRST_AGE).sum() < 2:
        raise UnsupportedDataError(
            f"The ages {age_range(ages, widths)} stop too young to close a life table, which needs "
            f"them up to {kannisto.FIRST_AGE + kannisto.SHORTEST_SPAN - 1} or an open last age."
        )
    added = np.arange(end, LAST_AGE + 1)
    return np.append(ages, added), np.concatenate([widths, np.ones(len(added) - 1), [np.inf]])


def _middles(ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The age at which each group's rate is the force of mortality.

    In a band of old ages the living thin out, so it is below the midpoint: by m n² / 12 under a
    force m, which is taken as that of a typical modern table (0.06 at 80, doubling in 6.5 years).
    """
    n = np.where(np.isinf(widths), 1.0, widths)
    typical = kannisto.curve(np.array(-2.8), np.array(0.12), ages + n / 2)
    return ages + np.where(n > 1, 1 / typical - n / np.expm1(typical * n), 0.5)


def _position(age: int, ages: np.ndarray, widths: np.ndarray) -> int:
    if age not in ages:
        raise UnsupportedDataError(
            f"There is no life expectancy at age {age} in data for ages {age_range(ages, widths)}. "
            f"It can be had at {runs(ages)}."
        )
    return int(np.searchsorted(ages, age))


def _observed_rates(panel: xr.Dataset) -> Schedule:
    """Deaths over exposures, with the oldest ages from a Kannisto curve fitted to the counts."""
    good = usable(panel).values
    deaths, exposure = (np.where(good, panel[name].values, 0.0) for name in ("deaths", "exposure"))
    rates = np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=good)
    rates, ages, widths = _checked(rates, panel["age"].values, panel["age_width"].values)
    all_ages, all_widths = _closed_ages(ages, widths)
    # An open age well below 110 is a mixture of ages: its own rate closes the table.
    own_end = np.isinf(widths[-1]) and ages[-1] < _ALWAYS_SMOOTH_FROM + 5
    old = (ages >= kannisto.FIRST_AGE) & ~(own_end & np.isinf(widths))
    smooth = np.zeros((*rates.shape[:-1], len(all_ages)), bool)
    rates = np.concatenate([rates, np.full(smooth[..., len(ages) :].shape, np.nan)], axis=-1)
    if old.sum() >= 2 and not own_end:
        middles = _middles(all_ages, all_widths)
        if np.isinf(widths[-1]) and ages[-1] < LAST_AGE:
            middles[-1] += 1.5  # the mean age of those alive beyond 100 or 105
        level, slope = kannisto.fit(deaths[..., old], exposure[..., old], middles[: len(ages)][old])
        smooth[..., : len(ages)] = old & good & (deaths <= _FEW_DEATHS) | old & (
            panel["exposure"].values == 0
        )
        smooth |= all_ages >= min(_ALWAYS_SMOOTH_FROM, ages[-1] + widths[-1])
        smooth = np.logical_or.accumulate(smooth, axis=-1)
        rates = np.where(smooth, kannisto.curve(level, slope, middles), rates)
    rates[..., -1][rates[..., -1] == 0] = np.nan  # nobody would ever die
    return rates, all_ages, all_widths


def _intervals(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str) -> Schedule:
    """For each age: q, the years lived in it by those who die, and those lived by all who enter.

    The last is q / m whatever a is, which is why a constant force m gives exactly 1 / m.
    """
    m = np.minimum(rates, _HIGHEST_RATE)
    is_open = np.isinf(widths[-1])
    n = np.where(np.isinf(widths), 1.0, widths)
    a = np.broadcast_to(n / 2, m.shape).copy()
    if (n > 1).any():
        a = np.where(n > 1, _within_bands(m, ages, n), a)
    if ages[0] == 0 and widths[0] == 1:
        sexes = [sex] if sex in _INFANT else list(_INFANT)
        a[..., 0] = sum(_infant(m[..., 0], one) for one in sexes) / len(sexes)
        if len(ages) > 1 and widths[1] == 4:
            m0 = np.minimum(np.nan_to_num(m[..., 0]), 0.107)
            a[..., 1] = sum(_CHILD[one][0] + _CHILD[one][1] * m0 for one in sexes) / len(sexes)
    if is_open:
        m[..., -1] = np.maximum(m[..., -1], _LOWEST_OPEN_RATE)
    lived = n / (1 + (n - a) * m)
    q = lived * m
    # Above m = 1 / a the formula gives q > 1. All then die, having lived 1 / m years.
    certain = q >= 1
    certain[..., -1] |= is_open & ~np.isnan(m[..., -1])
    a[certain] = lived[certain] = 1 / m[certain]
    q[certain] = 1
    a[np.isnan(q)] = np.nan
    return q, a, lived


def _infant(m0: np.ndarray, sex: str) -> np.ndarray:
    breaks, intercepts, slopes = _INFANT[sex]
    piece = np.searchsorted(breaks, m0, side="right")
    return np.take(intercepts, piece) + np.take(slopes, piece) * m0


def _within_bands(m: np.ndarray, ages: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Years lived in a band by those who die in it, when the force grows by 9.5% a year.

    Greville's n/2 − n²/12 (m − k), with the term in m in its exact form for a constant force so
    that it stays inside the band at any rate.
    """
    growth = np.where(ages >= 15, 0.095, 0.0)
    x = np.clip(n * (m - growth / (1 + m)), -50, 50)
    x = np.where(np.abs(x) < 1e-4, 1e-4, x)
    return n * (1 / x - 1 / np.expm1(x))
