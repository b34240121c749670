"""The Kannisto curve for the oldest ages: logit m(x) = level + slope (x − 80), with slope ≥ 0."""

import numpy as np
from scipy import special

FIRST_AGE = 80
LAST_AGE = 110
SHORTEST_SPAN = 5  # years of age, from FIRST_AGE, below which the slope is a guess
SPAN = 10  # years of age that a curve rests on, where the data have them

_HIGHEST_FITTED_RATE = 0.95  # the curve stays below 1, and a logit needs that of the rates too
_LOWEST_FITTED_RATE = 1e-8
_STEEPEST = 1.0
_ITERATIONS = 100
_SLOPE_SPREAD = 0.01  # about how far a true slope lies from that which leads to the last rate
_FEWEST_FOR_NOISE = 4  # age groups, to tell how far they scatter about their line
_YEARS_IN_AN_OPEN_AGE = np.arange(60) + 0.5


def curve(level: np.ndarray, slope: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The rates at exact `ages`, shaped (..., age)."""
    logit = level[..., None] + slope[..., None] * (ages - FIRST_AGE)
    return 1 / (1 + np.exp(-np.clip(logit, -30, 30)))


def middles(ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The age at which each group's rate is the force of mortality.

    In a band of old ages the living thin out, so it lies below the midpoint. How far below depends
    little on the table, and is worked out for a typical one.
    """
    n = np.where(np.isinf(widths), 1.0, widths)
    typical = curve(np.array(-2.8), np.array(0.12), ages + n / 2)
    return ages + np.where(n > 1, 1 / typical - n / np.expm1(typical * n), 0.5)


def support(ages: np.ndarray, end: float) -> np.ndarray:
    """Which groups a curve from age `end` rests on: those from 80, ten years or two at least."""
    below = ages < end
    return below & ((ages >= min(FIRST_AGE, end - SPAN)) | (below[::-1].cumsum()[::-1] <= 2))


def extend(
    rates: np.ndarray,
    ages: np.ndarray,
    end: float,
    later: np.ndarray,
    last_rate: float = np.nan,
    shift: np.ndarray | float = 0.0,
) -> np.ndarray:
    """The rates at `later` ages, from a least-squares line through the logits of `rates`.

    `rates` are at the exact `ages`, and stop at `end`. Zero rates have no logit and are left out.
    Rates that the curve cannot reach stay level.

    `last_rate` is the rate at 110, if that is known from elsewhere. A line through ages that stop
    before 90, or that are noisy, says little of the slope beyond them. From `end` the curve then
    heads for that rate, as far as the line's own slope is in doubt.

    `shift` moves the logit of the rate at 110: in full where the ages stop by 90, and from 95 only
    as far as the curve heads for `last_rate`.
    """
    x = ages - end
    clipped = np.clip(rates, _LOWEST_FITTED_RATE, _HIGHEST_FITTED_RATE)
    logit, weight = np.log(clipped / (1 - clipped)), np.ones(len(x))
    if not rates.all():
        weight = (rates != 0).astype(float)
        weight[weight.sum(axis=-1) < 2] = 1
    total, weighted = weight.sum(axis=-1), weight * logit
    mean_x, mean_y = weight @ x / total, weighted @ np.ones(len(x)) / total
    spread = weight @ x**2 / total - mean_x**2
    own = (weighted @ x / total - mean_x * mean_y) / spread
    slope = np.clip(own, 0, _STEEPEST)
    at_end = mean_y - slope * mean_x
    if not np.isnan(last_rate):
        trust = 0.0
        if len(ages) >= _FEWEST_FOR_NOISE:
            scatter = np.vecdot(weighted, logit) / total - mean_y**2 - own**2 * spread
            doubt = scatter / spread / np.maximum(total - 2, 1)
            trust = _SLOPE_SPREAD**2 / (_SLOPE_SPREAD**2 + doubt)
            trust *= np.clip((end - FIRST_AGE) / SPAN, 0, 1) ** 2
        heading = (special.logit(last_rate) - at_end) / (LAST_AGE + 0.5 - end)
        slope = trust * slope + (1 - trust) * np.clip(heading, 0, _STEEPEST)
        unseen = np.maximum(1 - trust, np.clip((95 - end) / 5, 0, 1))
        slope = np.clip(slope + unseen * shift / (LAST_AGE + 0.5 - end), 0, _STEEPEST)
    added = curve(at_end - slope * (end - FIRST_AGE), slope, later)
    last = rates[..., -1:]
    return np.maximum(added, last, out=added, where=last > _HIGHEST_FITTED_RATE)


def through_open_age(
    first_rate: np.ndarray, age: float, rate: np.ndarray, growth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Level and slope of the curve that starts at `first_rate` and gives an open age its `rate`.

    Where the numbers above `age` grow by `growth` a year, those k years above it are in proportion
    to exp(−growth · k) times their survival, as in a stable population (Horiuchi and Coale 1982).
    They are younger than a life table's, so their rate is lower than 1 / e(age).
    """
    start, k = special.logit(first_rate), _YEARS_IN_AN_OPEN_AGE
    low, high = np.zeros_like(start), np.full_like(start, _STEEPEST / 2)
    for _ in range(30):
        slope = (low + high) / 2
        m = special.expit(start[..., None] + slope[..., None] * k)
        people = np.exp(m - m.cumsum(axis=-1) - growth[..., None] * k) * special.exprel(-m)
        is_too_flat = (people * m).sum(axis=-1) < rate * people.sum(axis=-1)
        low, high = np.where(is_too_flat, slope, low), np.where(is_too_flat, high, slope)
    return start - slope * (age - FIRST_AGE), slope


def fit(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Level and slope that maximise the Poisson likelihood of counts shaped (..., age).

    Both are NaN for a schedule with no deaths, or with exposure at fewer than two ages.
    """
    shape, x = deaths.shape[:-1], ages - FIRST_AGE
    deaths, exposure = deaths.reshape(-1, len(x)), exposure.reshape(-1, len(x))
    level, slope = np.full((2, len(deaths)), np.nan)
    active = np.flatnonzero((deaths.sum(axis=1) > 0) & ((exposure > 0).sum(axis=1) >= 2))
    total = exposure[active].sum(axis=1)
    crude = np.clip(deaths[active].sum(axis=1) / total, _LOWEST_FITTED_RATE, _HIGHEST_FITTED_RATE)
    slope[active] = 0.1
    level[active] = np.log(crude / (1 - crude)) - 0.1 * (exposure[active] @ x) / total
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        steps = _scoring_step(deaths[active], exposure[active], ages, level[active], slope[active])
        level[active] += steps[0]
        slope[active] += steps[1]
        active = active[np.abs(steps).max(axis=0) > 1e-10]
    return level.reshape(shape), slope.reshape(shape)


def _scoring_step(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, level: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """One step of Fisher scoring, bounded in length, with the slope kept in its range."""
    x, m = ages - FIRST_AGE, curve(level, slope, ages)
    score, weight = (deaths - exposure * m) * (1 - m), exposure * m * (1 - m) ** 2
    total = weight.sum(axis=1) + 1e-300
    centre = weight @ x / total
    centred = x - centre[:, None]
    step = (score * centred).sum(axis=1) / ((weight * centred**2).sum(axis=1) + 1e-12)
    step = np.clip(slope + np.clip(step, -0.05, 0.05), 0, _STEEPEST) - slope
    shift = np.clip(score.sum(axis=1), -total, total) / total
    return np.array([shift - centre * step, step])
