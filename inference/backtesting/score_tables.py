"""A table of models scored on the same cells, with its averages and their standard errors."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.inference.backtesting.scores import COVERAGES, Columns, randomised, score_mixture
from bayesmort.inference.comparison.stacking import stacking_weights

YEARS_A_CLUSTER = 5
GROUPINGS = ("horizon", "age", "population", "origin")

_LABELS = ("origin", "population", "year", "age")
_COVERAGE, _WIDTH = ([f"{name}_{level}" for level in COVERAGES] for name in ("coverage", "width"))
_BY_CELL = ("forecast", "crps", "log_score", "pit", *_COVERAGE, *_WIDTH)
_RANKED = ("crps", "log_score")
_WITH_ERRORS = (*_RANKED, "rmse", "bias", *_COVERAGE)


@dataclass(frozen=True, eq=False)
class Table:
    """Models that forecast the same quantity.

    Attributes:
        cells: The labels of each cell that all of them scored.
        columns: Each model's scores on those cells; then the stack's, if there is one.
        weights: Stacking weights from all of those cells.
        weights_by_origin: Those that the stack was scored with, by origin and model.
        left_out: How many cells only some of the models scored.
    """

    cells: pd.DataFrame
    columns: Mapping[str, Columns]
    weights: pd.Series
    weights_by_origin: pd.DataFrame
    left_out: int

    def dataset(self) -> xr.Dataset:
        """The scores on a grid, which is NaN where no cell was scored."""
        dims = [d for d in ("origin", "population", "horizon", "age") if d in self.cells]
        coords = {dim: pd.Index(pd.unique(self.cells[dim])) for dim in dims}
        coords = {d: x if d == "population" else x.sort_values() for d, x in coords.items()}
        at = tuple(coords[dim].get_indexer(pd.Index(self.cells[dim])) for dim in dims)
        variables = {}
        for name in ("observed", *_BY_CELL):
            grid = np.full((len(self.columns), *map(len, coords.values())), np.nan)
            grid[:, *at] = [columns[name] for columns in self.columns.values()]
            variables[name] = (dims, grid[0]) if name == "observed" else (["model", *dims], grid)
        labels = {dim: index.tolist() for dim, index in coords.items()}
        result = xr.Dataset(variables, {"model": list(self.columns)} | labels)
        return result.assign_coords(year=result["origin"] + result["horizon"])

    def summary(self, by: str | None) -> pd.DataFrame:
        """Averages by model, or by model and ``by``, in which each origin has the same weight."""
        if by not in self._summaries:
            self._summaries[by] = self._summary(by)
        return self._summaries[by].copy()

    @functools.cached_property
    def _summaries(self) -> dict[str | None, pd.DataFrame]:
        """A report asks for each of them many times."""
        return {}

    def _summary(self, by: str | None) -> pd.DataFrame:
        average = _Average(self.cells, by)
        values = {name: _terms(columns) for name, columns in self.columns.items()}
        rows = {name: average.with_errors(terms) for name, terms in values.items()}
        for score in _RANKED:
            means = np.array([rows[name][score] for name in self.weights.index])
            each = np.array([values[name][score] for name in self.weights.index])
            best = each[means.argmin(axis=0)[average.group], np.arange(len(self.cells))]
            for name, terms in values.items():
                gap = average.with_errors((terms[score] - best).to_frame(f"{score}_diff"))
                rows[name] = rows[name].join(gap)
        table = pd.concat(rows, names=["model", by])
        table["rmse"] **= 0.5
        table["rmse_se"] /= 2 * table["rmse"]
        names = [*_WITH_ERRORS, *_WIDTH, *(f"{name}_se" for name in _WITH_ERRORS)]
        names += [f"{score}_diff{suffix}" for score in _RANKED for suffix in ("", "_se")]
        table = table[names].assign(cells=np.tile(np.bincount(average.group), len(rows)))
        return table if by else table.droplevel(1)

    def pit(self, bins: int) -> pd.DataFrame:
        """The share of cells in each bin of the PIT, weighted as the averages are."""
        edges, weight = np.linspace(0, 1, bins + 1), _Average(self.cells, None).weight
        rows = {
            k: np.histogram(x["pit"], edges, weights=weight)[0] for k, x in self.columns.items()
        }
        middles = pd.Index((np.arange(bins) + 0.5) / bins, name="pit")
        return pd.DataFrame(rows, middles).T.rename_axis("model")


def build_table(
    pieces: Mapping[str, list[tuple[int, xr.Dataset]]],
    stack_name: str,
    seed: int,
    weighted_as: Table | None = None,
) -> Table:
    """Line up the scores of each model's fits, given with their origins, and stack them.

    The stack has the weights of ``weighted_as``, a table of the same models, or else its own.
    """
    joined = {name: _joined(own) for name, own in pieces.items()}
    indexes = [index for index, _ in joined.values()]
    common, any_scored = indexes[0], indexes[0]
    for index in indexes[1:]:
        common, any_scored = common[common.isin(index)], any_scored.union(index, sort=False)
    if common.empty:
        raise InputError(f"No cell was scored by all of {', '.join(pieces)}.")
    columns = {}
    for name, (index, arrays) in joined.items():
        at = index.get_indexer(common)
        columns[name] = {key: np.concatenate(parts)[at] for key, parts in arrays.items()}
    cells = common.to_frame(index=False)
    cells["horizon"] = cells["year"] - cells["origin"]

    if weighted_as is None:
        weights, by_origin = _learnt_weights(columns, cells)
    else:
        weights, by_origin = weighted_as.weights, weighted_as.weights_by_origin
        by_origin = by_origin.loc[np.unique(cells["origin"])]
    if len(columns) > 1:
        columns[stack_name] = _stacked(list(columns.values()), cells["origin"], by_origin)
    uniform = np.random.default_rng([seed, 3]).random(len(cells))
    for name, own in columns.items():
        own["pit"] = randomised(own, uniform)
        columns[name] = {key: own[key] for key in ("observed", *_BY_CELL)}
    return Table(cells, columns, weights, by_origin, len(any_scored) - len(common))


def _joined(pieces: list[tuple[int, xr.Dataset]]) -> tuple[pd.MultiIndex, dict[str, list]]:
    arrays = {str(name): [piece[name].values for _, piece in pieces] for name in pieces[0][1]}
    arrays["origin"] = [np.full(piece.sizes["cell"], origin) for origin, piece in pieces]
    labels = {name: np.concatenate(arrays.pop(name)) for name in _LABELS if name in arrays}
    return pd.MultiIndex.from_frame(pd.DataFrame(labels)), arrays


def _learnt_weights(
    columns: Mapping[str, Columns], cells: pd.DataFrame
) -> tuple[pd.Series, pd.DataFrame]:
    """From all the cells; and at each origin, from those that had been observed by then."""
    densities = -np.stack([own["log_score"] for own in columns.values()], axis=1)
    origins = np.unique(cells["origin"])
    by_origin = pd.DataFrame(
        [_weights(densities[cells["year"] <= origin]) for origin in origins],
        pd.Index(origins, name="origin"),
        list(columns),
    )
    weights = pd.Series(_weights(densities), pd.Index(list(columns), name="model"), name="weight")
    return weights, by_origin


def _weights(log_densities: np.ndarray) -> np.ndarray:
    """Equal, where nothing has been held out yet."""
    points, models = log_densities.shape
    return stacking_weights(log_densities).round(9) if points else np.full(models, 1 / models)


def _stacked(members: list[Columns], origins: pd.Series, weights: pd.DataFrame) -> Columns:
    result: Columns = {}
    for origin, own in zip(weights.index, weights.to_numpy(), strict=True):
        at = (origins == origin).to_numpy()
        chosen = [{name: x[at] for name, x in member.items()} for member in members]
        for name, values in score_mixture(chosen, own).items():
            result.setdefault(name, np.empty(len(origins)))[at] = values
    return result


def _terms(columns: Columns) -> pd.DataFrame:
    """What each cell adds to each average; ``rmse`` is still a square."""
    error = columns["forecast"] - columns["observed"]
    terms = {name: columns[name] for name in (*_RANKED, *_COVERAGE, *_WIDTH)}
    return pd.DataFrame(terms | {"rmse": error**2, "bias": error})


class _Average:
    """Means within groups of cells, with cluster-robust standard errors.

    Errors are shared within a population, and within calendar years across populations. The
    variance is the sum of those from clustering each way, which errs on the large side of the
    two-way estimator of Cameron, Gelbach and Miller (2011) and is never negative.
    """

    def __init__(self, cells: pd.DataFrame, by: str | None) -> None:
        labels = cells[by] if by else pd.Series(0, cells.index)
        self.group, self.labels = pd.factorize(labels, sort=by != "population")
        origins = cells["origin"].groupby(self.group).transform("nunique")
        size = cells["origin"].groupby([self.group, cells["origin"]]).transform("size")
        self.weight = 1 / (origins * size).to_numpy()
        self.clusters = [(cells["year"].max() - cells["year"]) // YEARS_A_CLUSTER]
        self.clusters += [cells["population"].factorize()[0]] if "population" in cells else []

    def with_errors(self, terms: pd.DataFrame) -> pd.DataFrame:
        means = terms.mul(self.weight, axis=0).groupby(self.group).sum()
        influence = (terms - means.to_numpy()[self.group]).mul(self.weight, axis=0)
        variances = []
        for cluster in self.clusters:
            squares = (influence.groupby([self.group, cluster]).sum() ** 2).groupby(level=0)
            count = squares.size().where(squares.size() > 1)
            variances.append(squares.sum().mul(count / (count - 1), axis=0))
        errors = pd.concat(variances).groupby(level=0).sum(min_count=1) ** 0.5
        return means.join(errors.add_suffix("_se")).set_axis(self.labels)
