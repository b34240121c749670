"""The Kannisto curve for the oldest ages: logit m(x) = level + slope (x − 80), with slope ≥ 0."""

import numpy as np

FIRST_AGE = 80
SHORTEST_SPAN = 5  # years of age, from FIRST_AGE, below which the slope is a guess

_HIGHEST_FITTED_RATE = 0.95  # the curve stays below 1, and a logit needs that of the rates too
_LOWEST_FITTED_RATE = 1e-8
_STEEPEST = 1.0
_ITERATIONS = 100


def curve(level: np.ndarray, slope: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The rates at exact `ages`, shaped (..., age)."""
    logit = level[..., None] + slope[..., None] * (ages - FIRST_AGE)
    return 1 / (1 + np.exp(-np.clip(logit, -30, 30)))


def extend(rates: np.ndarray, ages: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The rates at `later` ages, from a least-squares line through the logits of `rates`.

    Zero rates have no logit and are left out. Rates that the curve cannot reach stay level.
    """
    x = ages - FIRST_AGE
    clipped = np.clip(rates, _LOWEST_FITTED_RATE, _HIGHEST_FITTED_RATE)
    logit, weight = np.log(clipped / (1 - clipped)), (rates != 0).astype(float)
    weight[weight.sum(axis=-1) < 2] = 1
    total = weight.sum(axis=-1)
    mean_x, mean_y = weight @ x / total, (weight * logit).sum(axis=-1) / total
    slope = ((weight * logit) @ x / total - mean_x * mean_y) / (weight @ x**2 / total - mean_x**2)
    slope = np.clip(slope, 0, _STEEPEST)
    added = curve(mean_y - slope * mean_x, slope, later)
    last = rates[..., -1:]
    return np.where(last > _HIGHEST_FITTED_RATE, np.maximum(added, last), added)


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
