"""A made-up list of members, for examples and benchmarks."""

from __future__ import annotations

import numpy as np
import pandas as pd

RETIREMENT_AGE = 65


def simulated_members(count: int, year: int, youngest: int = 40, seed: int = 0) -> pd.DataFrame:
    """A closed scheme on 1 January of ``year``, as its administrator might list it.

    Ages peak near 70, and pensions are lognormal about 9,000 a year. Six in ten have a partner,
    who gets half. No member or partner is under ``youngest``.
    """
    rng = np.random.default_rng(seed)
    is_male = rng.random(count) < 0.55
    age = rng.triangular(youngest, max(youngest, 70), 100, count)
    partner_age = age + np.where(is_male, -2.5, 2.5) + 4 * rng.standard_normal(count)
    # Cutting them off at the limits would put many births on one day.
    partner_age = np.where((partner_age < youngest) | (partner_age > 105), age, partner_age)
    has_partner = rng.random(count) < 0.6

    def born(ages: np.ndarray) -> pd.Series:
        days = pd.to_timedelta(np.ceil(ages * 365.25) + 1, "D")
        return pd.Series(pd.Timestamp(year, 1, 1) - days)

    return pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "sex": np.where(is_male, "M", "F"),
            "date_of_birth": born(age),
            "pension": rng.lognormal(np.log(9000), 0.8, count).round(2),
            "retirement_age": RETIREMENT_AGE,
            "partner_date_of_birth": born(partner_age).where(has_partner),
            "partner_share": np.where(has_partner, 0.5, np.nan),
        }
    )
