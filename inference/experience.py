"""A book's actual deaths against those expected at its reference's rates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from bayesmort.data.errors import DataWarning, InputError, warn_caller
from bayesmort.data.labels import age_label, listing, quoted, runs
from bayesmort.data.records import groups
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import central
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.reference import FOLLOWS, OPEN_FROM, beside, in_groups, posterior_of
from bayesmort.models.effects import EFFECT
from bayesmort.models.relative import REFERENCE_ENDS, REFERENCE_RATE, Relative

_BAND = 5  # years of age
_ENDS = {"5%": 0.05, "95%": 0.95}
_AXES = {"year": "t", "age": "x", groups.GROUP: "g"}


def experience(
    fit: Fit | xr.Dataset,
    by: str | None = "age",
    *,
    reference: Fit | BaseTable | None = None,
    amounts: bool = False,
    population: str | None = None,
) -> pd.DataFrame:
    """Actual against expected deaths, for each of a book's populations.

    ``ratio`` is ``actual`` over ``expected``, with a 90% interval. By lives that is the exact one
    of a Poisson count; by amounts it allows for a few large pensions. Past the reference's last
    year it holds the forecast's doubt too. A fit adds ``fitted``, the model's ratio in the same
    cells, with its posterior 90% interval.

    Args:
        fit: A ``Relative`` fit; or a book, as ``read`` gives it, with a ``reference``.
        by: ``"age"``, in bands of five years; ``"year"``; None for the whole book; and for
            records, ``"band"`` of pension, or the heading of a factor.
        reference: A national fit or a ``BaseTable``. By default the fit's own.
        amounts: Whether each life counts by its pension.
        population: The reference's country, if it has several.

    Example::

        book = read("records.csv", study=(2015, 2024))
        experience(book, "band", reference=nation, amounts=True)
    """
    return Study.of(fit, reference, population).table(by, amounts)


@dataclass(frozen=True, eq=False)
class Study:
    """A book beside its reference, and its fit to that if it has one."""

    data: xr.Dataset
    reference: Fit | BaseTable
    fit: Fit | None

    @classmethod
    def of(
        cls,
        book: Fit | xr.Dataset,
        reference: Fit | BaseTable | None = None,
        population: str | None = None,
    ) -> Study:
        is_fit = isinstance(book, Fit) and isinstance(book.model, Relative)
        if is_fit and reference is None:
            assert isinstance(book, Fit) and book.reference
            return cls(book.data, book.reference, book)
        if reference is None or (isinstance(book, Fit) and not is_fit):
            raise InputError(
                "Actual against expected deaths need a book and a reference: experience BOOK "
                "--reference FIT.nc, or a fit from sample relative BOOK --reference FIT.nc."
            )
        if not isinstance(reference, BaseTable):
            central.require_nation(reference, "The reference")
        counts = book.data if isinstance(book, Fit) else book
        study = cls(beside(counts, reference, population), reference, None)
        if nation := reference.fit if isinstance(reference, BaseTable) else reference:
            nation.warn(cautions=False)
        for caution in study.cautions:
            if caution not in counts.attrs.get("doubts", ""):  # reading has said those
                warn_caller(caution, DataWarning)
        return study

    @property
    def ways(self) -> list[str | None]:
        """All that ``by`` may be."""
        band = ["band"] if groups.has_pensions(self.data) else []
        return [None, "age", "year", *band, *groups.factors_of(self.data)]

    def tables(self) -> Iterator[pd.DataFrame]:
        """In every way, by lives and then by amounts."""
        for amounts in (False, True) if groups.has_pensions(self.data) else (False,):
            yield from (self.table(by, amounts) for by in self.ways)

    def table(self, by: str | None, amounts: bool = False) -> pd.DataFrame:
        if (amounts or by == "band") and not groups.has_pensions(self.data):
            raise InputError("Amounts and bands need records with pensions, read with --study.")
        if by not in self.ways:
            raise InputError(f"by must be {listing(self.ways[1:])} or None, not {quoted(by)}.")
        dim, labels = self._labels(by)
        rows = {}
        for c, name in enumerate(self.data["population"].to_numpy().tolist()):
            sums = self._sums(c, _AXES[dim], amounts)
            for label in self._in_order(labels, by):
                own = {key: x[..., labels == label].sum(axis=-1) for key, x in sums.items()}
                if own["exposure"] > 0:
                    rows[name, label] = _row(own)
        table = pd.DataFrame.from_dict(rows, "index").rename_axis(["population", by])
        table = table if by else table.droplevel(1)
        table.attrs = {name: self.data.attrs[name] for name in ("source", "simulated")}
        table.attrs |= {"by": by, "amounts": amounts}
        return table

    @property
    def cautions(self) -> list[str]:
        """Those of a book that has no fit to give them."""
        cautions = self.data.attrs.get("doubts", "").splitlines()
        if len(years := self._years_beyond):
            cautions.append(
                f"The reference's data end in {self.data.attrs[REFERENCE_ENDS]}, so the deaths of "
                f"{runs(years)} are set against a forecast. The intervals hold its doubt, but not "
                "that of a pandemic."
            )
        return cautions

    def _labels(self, by: str | None) -> tuple[str, np.ndarray]:
        """A dimension, and the row that each place along it belongs to."""
        data = self.data
        if by in (None, "year"):
            return "year", data["year"].to_numpy() if by else np.zeros(data.sizes["year"])
        if by == "band":
            return groups.GROUP, data["band"].to_numpy()
        if by != "age":
            return groups.GROUP, groups.factors_of(data)[str(by)]
        ages = pd.DataFrame({"first": data["age"], "end": data["age"] + data["age_width"]})
        ages.loc[ages["first"] >= data.attrs.get(OPEN_FROM, np.inf), "end"] = np.inf
        bands = ages.groupby(ages["first"] // _BAND)
        first, end = bands["first"].transform("min"), bands["end"].transform("max")
        return "age", np.array([age_label(*own) for own in zip(first, end - first, strict=True)])

    @staticmethod
    def _in_order(labels: np.ndarray, by: str | None) -> list:
        found = pd.unique(labels).tolist()
        return found if by in ("age", "band") else sorted(found)

    def _counts(self, c: int, name: str) -> np.ndarray:
        """One of ``groups.GROUPED``, on (year, age, group). A book of totals is one group."""
        data = self.data
        counted = data["exposure"][c].to_numpy() > 0
        if self.fit:
            counted = self._model.counts(data)[1][c] > 0
        values = data[name] if name in data else data[name.removeprefix("group_")]
        return np.where(counted[..., None], np.atleast_3d(values[c]), 0)

    def _sums(self, c: int, axis: str, amounts: bool) -> dict[str, np.ndarray]:
        """What a row adds up, along one axis; some by sample too."""
        exposure = self._counts(c, groups.EXPOSURE_AMOUNT if amounts else groups.EXPOSURE)
        deaths = self._counts(c, groups.DEATHS_AMOUNT if amounts else groups.DEATHS)
        rates = self.data[REFERENCE_RATE].to_numpy()[c, :, :, None]
        expected = exposure * rates
        cells = {"exposure": exposure, "actual": deaths, "expected": expected}
        if amounts:
            # Those with large pensions die less often than the rest, and so add less variance.
            rates = rates * self._usual_ratios[c]
            cells["mean"] = exposure * rates
            cells["variance"] = self._counts(c, groups.EXPOSURE_SQUARED) * rates
        sums = {key: np.einsum(f"txg->{axis}", values) for key, values in cells.items()}
        sums["paths"] = np.einsum(f"stx,txg->s{axis}", self._doubt[:, c], expected, optimize=True)
        if self.fit:
            of_book, of_groups = self._fitted_ratios(c)
            sums["fitted"] = np.einsum(
                f"stx,sxg,txg->s{axis}", of_book, of_groups, expected, optimize=("greedy", 1e9)
            )
        return sums

    @property
    def _model(self) -> Relative:
        return self.fit.model if self.fit and isinstance(self.fit.model, Relative) else Relative()

    @property
    def _years_beyond(self) -> np.ndarray:
        years = self.data["year"].to_numpy()
        return years[years > self.data.attrs.get(REFERENCE_ENDS, years[-1])]

    @functools.cached_property
    def _doubt(self) -> np.ndarray:
        """The reference's rates over its central ones, on (sample, population, year, age)."""
        shape, followed = self.data["deaths"].shape, self.data[FOLLOWS].to_numpy().tolist()
        reference = self.reference
        if isinstance(reference, BaseTable) and reference.fit:
            followed = [reference.followed[reference.names.index(name)] for name in followed]
            reference = reference.fit
        if not len(years := self._years_beyond) or not isinstance(reference, Fit):
            return np.ones((1, *shape))
        horizon = years[-1] - self.data.attrs[REFERENCE_ENDS]
        paths = central.future_rates(reference, followed, horizon)[:, :, -len(years) :]
        logs = np.log(in_groups(paths, self.data))
        doubt = np.ones((len(paths), *shape))
        doubt[:, :, -len(years) :] = np.exp(np.nan_to_num(logs - logs.mean(axis=0)))
        return doubt

    @functools.cached_property
    def _usual_ratios(self) -> np.ndarray:
        """Each group's rate over a usual member's, on (population, 1, age, group)."""
        model, data = Relative(), self.data
        if not (effects := model.effects(data)):
            return np.ones((data.sizes["population"], 1, 1, 1))
        mode, ages = posterior_of(effects, data, model).mode()[None], data["age"].to_numpy()
        return np.exp([effects.log_ratios(mode, own, ages) for own in effects.of_groups(data)])

    @functools.cached_property
    def _fitted_ratios(self) -> Callable[[int], tuple[np.ndarray, np.ndarray]]:
        """For a population, the book's on (sample, year, age) and those on (sample, age, group)."""
        assert self.fit
        data, model = self.data, self._model
        draws = self.fit.draws(central.DRAWS).assign_coords(population=data["population"].values)
        effects = model.effects(data) if EFFECT in draws else None

        @functools.cache
        def of_population(c: int) -> tuple[np.ndarray, np.ndarray]:
            log_ratio = model.factors(draws.isel(population=[c]), data).log_rate()
            of_book = np.exp(log_ratio.transpose(..., "sample", "year", "age").to_numpy()[0])
            if not effects:
                return of_book, np.ones((*of_book.shape[::2], data.sizes.get(groups.GROUP, 1)))
            values, ages = draws[EFFECT].to_numpy(), data["age"].to_numpy()
            return of_book, np.exp(effects.log_ratios(values, effects.of_groups(data)[c], ages))

        return of_population


def _row(sums: dict[str, np.ndarray]) -> dict[str, float]:
    actual, expected, paths = sums["actual"], sums["expected"], sums["paths"]
    row = {key: sums[key] for key in ("exposure", "actual", "expected")}
    row["ratio"] = actual / expected
    if "variance" in sums:
        # Deaths by amounts vary as a Poisson count of deaths that each have this pension.
        each = sums["variance"] / sums["mean"]
        shapes = actual / each + 0.5, actual / each + 0.5
    else:
        each, shapes = np.array(1.0), (actual, actual + 1)
    for (end, level), shape in zip(_ENDS.items(), shapes, strict=True):
        is_nil = not actual and level < 0.5
        row[f"ratio {end}"] = np.array(0.0 if is_nil else _quantile(level, shape, paths / each))
    if "fitted" in sums:
        row["fitted"] = sums["fitted"].mean() / expected
        row |= {f"fitted {end}": np.quantile(sums["fitted"] / paths, q) for end, q in _ENDS.items()}
    return {key: float(value) for key, value in row.items()}


def _quantile(level: float, shape: np.ndarray, expected: np.ndarray) -> float:
    """Of a gamma variable over one of the ``expected`` deaths, each as likely as another."""
    each = special.gammaincinv(shape, level) / expected
    if np.ptp(each) < 1e-9 * each[0]:
        return each[0]
    return optimize.brentq(
        lambda ratio: special.gammainc(shape, ratio * expected).mean() - level,
        each.min(),
        each.max(),
    )
