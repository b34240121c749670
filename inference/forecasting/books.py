"""A book's future rates: its reference's, times its own ratio to them."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmort.inference.forecasting.closure import INFORMED, LAST_RATE
from bayesmort.inference.forecasting.path_rates import PathRates, lazy
from bayesmort.inference.reference import FOLLOWS
from bayesmort.models.base.rates import DIMS


def through_reference(paths: xr.Dataset, nation: xr.Dataset, book: xr.Dataset) -> xr.Dataset:
    """The paths with a ``rate`` in place of their ``ratio``. Each takes one of the nation's."""
    # The book's lives may be older than the nation's fitted ages, where its table is closed.
    paths = paths.isel(age=slice(nation.sizes["age"]))
    nation = nation.sel(population=book[FOLLOWS].to_numpy(), year=paths["year"].to_numpy())
    factors = PathRates(nation), PathRates(paths.rename(ratio="rate"))

    def compute(*cells: np.ndarray) -> np.ndarray:
        return factors[0].read(*cells) * factors[1].read(*cells)

    rate = xr.Variable(DIMS, lazy(paths["ratio"].shape, compute), nation["rate"].attrs)
    # The table is closed as the nation's is, however few of the book's own lives are very old.
    everywhere = xr.Variable(("population", "age"), np.ones(rate.shape[1::2], bool))
    closure = {INFORMED: everywhere} | {
        name: nation[name].variable for name in (INFORMED, LAST_RATE) if name in nation.coords
    }
    notes = (f"The reference: {line}" for line in nation.attrs["warnings"].splitlines())
    pandemic = {"pandemic": nation.attrs["pandemic"]} if "pandemic" in nation.attrs else {}
    return (
        paths.drop_vars("ratio")
        .assign(rate=rate)
        .assign_coords(closure)
        .assign_attrs(
            pandemic,
            reference=nation.attrs["model"],
            long_term_rate=nation.attrs["long_term_rate"],
            warnings="\n".join(notes),
        )
    )
