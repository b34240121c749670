"""A made-up administrator's extract, for examples, tests and benchmarks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmort.data.records.exposure import DAYS_IN_A_YEAR

type Force = Callable[[np.ndarray, np.ndarray, int, np.ndarray], np.ndarray]
"""Of whether each life is female, its age last birthday, the year, and its pension."""

MEDIAN_PENSION = 8000


def usual_force(
    is_female: np.ndarray, age: np.ndarray, year: int, pension: np.ndarray
) -> np.ndarray:
    """Gompertz, falling by 1.5% a year. At 65, twice the pension has 16% less of it."""
    size = -0.25 * np.log(pension / MEDIAN_PENSION) * np.interp(age, (65, 100), (1, 0))
    return 0.012 * np.exp(0.105 * (age - 65) - 0.4 * is_female - 0.015 * (year - 2015) + size)


def simulated_records(
    count: int, study: tuple[int, int], force: Force = usual_force, seed: int = 0
) -> pd.DataFrame:
    """Pensioners with lognormal pensions, a quarter of whom retire during the study."""
    rng = np.random.default_rng(seed)
    first, last = (np.datetime64(f"{year}-01-01") for year in (study[0], study[1] + 1))
    is_female, is_new = rng.random(count) < 0.45, rng.random(count) < 0.25
    pension = MEDIAN_PENSION * np.exp(0.9 * rng.standard_normal(count) + 0.2 - 0.45 * is_female)
    start = first + _days(is_new * rng.integers((last - first).astype(int), size=count))
    retired_at = rng.uniform(60, 66, count)
    age = np.where(is_new, retired_at, retired_at + rng.triangular(0, 0, 32, count))
    born = start - _days(age * DAYS_IN_A_YEAR)
    entry = np.minimum(born + _days(retired_at * DAYS_IN_A_YEAR), start)

    hazard_left, death = rng.exponential(size=count), np.full(count, np.datetime64("NaT", "D"))
    months = born.astype("datetime64[M]")
    for year in range(study[0], study[1] + 1):
        turns = year - 1970 - born.astype("datetime64[Y]").astype(int)
        birthday = months + (12 * turns).astype("timedelta64[M]") + (born - months)
        ends = np.datetime64(f"{year}-01-01"), birthday, np.datetime64(f"{year + 1}-01-01")
        for since, until, aged in ((*ends[:2], turns - 1), (*ends[1:], turns)):
            since = np.maximum(since, start)
            daily = force(is_female, aged, year, pension) / DAYS_IN_A_YEAR
            hazard = daily * (until - since).astype(int).clip(min=0)
            dies = np.isnat(death) & (hazard > hazard_left)
            death[dies] = since[dies] + _days((hazard_left / daily)[dies])
            hazard_left -= hazard
    return pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "sex": np.where(is_female, "F", "M"),
            "date_of_birth": born,
            "date_of_entry": entry,
            "date_of_death": death,
            "pension": pension.round(2),
        }
    )


def _days(counts: np.ndarray) -> np.ndarray:
    return counts.astype(int).astype("timedelta64[D]")
