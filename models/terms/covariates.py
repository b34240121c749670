"""A known quantity, such as deprivation or income, whose effect on the log rate is estimated."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.labels import listing
from bayesmort.data.panel import countries
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Effect
from bayesmort.models.terms.graph import Graph, Layer
from bayesmort.models.terms.patterns import ONE, Pattern

type Rows = tuple[tuple[Any, ...], ...]
"""One or two labels and then a value, in each."""
_OLDEST = 150  # a larger whole number is a year


@dataclass(frozen=True)
class Covariate(Effect):
    """Adds coefficient · (value − its mean over the data) · ``pattern[x]``.

    The coefficient has the term's name. Its prior lets one standard deviation of the values move
    the rates by about 20%.

    Attributes:
        values: A mapping, Series, DataFrame or DataArray by population (or country), by year or
            by age; or by population and one of those two. Values for the years to come go here,
            or to ``forecast`` as ``future_covariates={name: values}``.
        by: Who shares the coefficient.
        pattern: How the effect differs by age. Each of several patterns has a coefficient.

    >>> Covariate("income", {"North": 21.0, "South": 26.5}).axes
    ('population',)
    """

    values: Any = field(repr=False)
    _: KW_ONLY
    by: str = "all"
    sums_to: None = field(default=None, init=False, repr=False)
    pattern: Pattern = ONE

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "values", as_rows(self.name, self.values))
        if not isinstance(self.pattern, Pattern):
            raise InputError(f"The pattern of {self.name} must be a fixed one, such as LINEAR.")
        if len({row[-1] for row in self.values}) < 2:
            raise InputError(f"The values of {self.name} are all alike, so it can explain nothing.")

    @property
    def axes(self) -> tuple[str, ...]:
        return _axes(self.values[0])

    def priors(self) -> Priors:
        spread = np.std([row[-1] for row in self.values]) * self.pattern.size
        return Priors(**{self.name: f"Normal(0, {0.2 / spread:.2g})"})

    def with_future(self, rows: Rows, data: xr.Dataset) -> Covariate:
        """With these values for the years after the data."""
        if "year" not in self.axes or _axes(rows[0]) != self.axes:
            raise InputError(
                f"{self.name} is by {' and '.join(self.axes)}. Future values are for a covariate "
                "by year, and are labelled as it is."
            )
        known: dict[tuple[Any, ...], Any] = {row[:-1]: row[-1] for row in self.values}
        for *labels, value in rows:
            is_past = labels[-1] <= int(data["year"][-1])
            before: Any = known.get(tuple(labels), value)
            if is_past and not math.isclose(before, value):
                raise InputError(f"{self.name} was fitted with another value for {labels[-1]}.")
            known[tuple(labels)] = value
        return replace(self, values=[(*labels, value) for labels, value in known.items()])

    def require(self, data: xr.Dataset, horizon: int = 0) -> None:
        """Refuse if a value is lacking for the data, or for that many years after them."""
        grid = self._grid(
            data, np.arange(int(data["year"][0]), int(data["year"][-1]) + horizon + 1)
        )
        if lacking := [", ".join(map(str, at)) for at in grid.index[grid.isna()]]:
            advice = f" Give them as future_covariates={{{self.name!r}: ...}}." if horizon else ""
            raise UnsupportedDataError(
                f"{self.name} has no value for {listing(lacking, 4)}.{advice}"
            )

    def _grid(self, data: xr.Dataset, years: np.ndarray) -> pd.Series:
        known: dict[tuple[Any, ...], Any] = {row[:-1]: row[-1] for row in self.values}
        names, given = data["population"].to_numpy(), [labels[0] for labels in known]
        own = np.where(np.isin(names, np.array(given, str)), names, countries(data))
        labels = {"population": own, "year": years, "age": data["age"].to_numpy()}
        index = pd.MultiIndex.from_product([labels[axis] for axis in self.axes])
        return pd.Series([known.get(at, np.nan) for at in index], index)

    def design(self, data: xr.Dataset, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its loading on (population or 1, pattern, age), and its index on (population, year)."""
        count = data.sizes["population"]
        rows = count if "population" in self.axes else 1
        past = self._grid(data, data["year"].to_numpy())
        values = self._grid(data, years).to_numpy().reshape(rows, -1)
        loading = self.pattern.shares(data)[:, None, None] * self.pattern.values(data)
        if "age" in self.axes:
            return loading * (values[:, None] - past.mean()), np.ones((count, len(years)))
        # A forecast reads its long-term rate beyond its horizon, where the last value holds.
        centred = pd.DataFrame(values).ffill(axis=1).to_numpy() - past.mean()
        return loading, np.broadcast_to(centred, (count, len(years)))

    def create(self, graph: Graph) -> None:
        cells = graph.cells
        loading, index = self.design(cells.data, cells.labels("year"))
        dims = graph.rows(self.by)
        if self.pattern.dim:
            dims += (graph.dim(self.pattern.dim, np.arange(1, loading.shape[1] + 1)),)
        size = graph.priors.create(self.name, dims=dims or None).reshape((-1, loading.shape[1], 1))
        effect = size[cells.members(self.by)] * index[:, None]
        graph.layers.append(Layer(loading, effect, cells.members("population")))

    def factors(self, values: xr.Dataset, cells: Cells) -> tuple[xr.DataArray, xr.DataArray]:
        """Its loading and its index, in the years of ``values``."""
        loading, index = self.design(cells.data, values["year"].to_numpy())
        dim, labels = self.pattern.dim or "single", {"population": cells.labels("population")}
        loading = np.broadcast_to(loading, (len(index), *loading.shape[1:]))
        both = xr.Dataset(
            {
                "loading": (("population", dim, "age"), loading),
                "index": (("population", "year"), index),
            },
            labels | {"age": cells.labels("age"), "year": values["year"]},
        )
        both = both.sel(population=values.coords.get("population", slice(None)))
        both = both.isel(single=0, missing_dims="ignore")
        size = cells.for_populations(values[self.name], self.by, values)
        return both["loading"], size * both["index"]


def as_rows(name: str, values: Any) -> Rows:
    """Without the values that are missing. Populations are text, and come first."""
    rows: list[tuple[Any, ...]]
    try:
        if isinstance(values, xr.DataArray):
            values = values.to_series()
        elif isinstance(values, pd.DataFrame):
            values = values.stack()
        elif isinstance(values, Mapping):
            values = pd.Series(values)
        if isinstance(values, pd.Series):
            table = values.index.to_frame(index=False)
            table = table.astype({x: str for x in table if x in ("population", "country")})
            values = zip(*(table[x].tolist() for x in table), values, strict=True)
        rows = [(*sorted(map(_label, row[:-1]), key=_is_number), float(row[-1])) for row in values]
        rows = [row for row in rows if not math.isnan(row[-1])]
        (axes,) = set(map(_axes, rows))
    except (TypeError, ValueError, IndexError):
        axes = ()
    if not (len(axes) == 1 or (len(axes) == 2 and axes[0] == "population" != axes[1])):
        raise InputError(
            f"{name} takes numbers that are labelled by population, year or age, or by population "
            'and one of those two, as in {"SWE": 1.2, "NOR": 0.8}.'
        )
    if len({row[:-1] for row in rows}) < len(rows) or any(math.isinf(row[-1]) for row in rows):
        raise InputError(f"{name} must have one finite value for each label.")
    return tuple(sorted(rows))


class Futures(tuple):
    """Pairs of a covariate's name and its ``Rows``. It prints as the names alone."""

    @classmethod
    def of(cls, given: Any) -> Futures:
        return cls((name, as_rows(name, values)) for name, values in dict(given or {}).items())

    def __repr__(self) -> str:
        return "+".join(dict(self)) or "()"


def _label(label: Any) -> str | int:
    if isinstance(label, str):
        return str(label)
    if label != int(label):
        raise ValueError(label)
    return int(label)


def _is_number(label: str | int) -> bool:
    return not isinstance(label, str)


def _axes(row: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(
        "population" if isinstance(x, str) else "year" if x > _OLDEST else "age" for x in row[:-1]
    )
