"""Many areas in order: their estimates and intervals, beside the direct ones."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.arguments import is_number
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError
from bayesmort.data.labels import check_sex, listing, quoted, runs
from bayesmort.data.panel import countries, sexes, usable
from bayesmort.data.pooling import pooled
from bayesmort.data.readers.reader import to_panel
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import actuarial
from bayesmort.inference.forecasting.fitted import fitted
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.inference.forecasting.tables import life_table
from bayesmort.reports.charts import fans, style

MOST_NAMED = 50
"""With more areas, only the two ends are named."""
_LEVELS = (0.05, 0.5, 0.95)
_BAND, _MEDIAN = "#74AFD4", "#004A75"


def ranking_numbers(
    paths: Fit | xr.Dataset | xr.DataArray,
    what: str | None = None,
    *,
    age: int | None = None,
    year: int | None = None,
    sex: str | None = None,
    observed: Fit | xr.Dataset | None = None,
) -> pd.DataFrame:
    """The numbers that ``ranking`` draws, from the same arguments, the highest first.

    Beside the ``"5%"``, ``"50%"`` and ``"95%"`` quantiles are the ``rank`` and its 90% interval,
    and where the data are known the ``direct`` estimate and the year's ``deaths``.
    """
    if isinstance(paths, Fit):
        paths, observed = fitted(paths), paths if observed is None else observed
    if not isinstance(paths, xr.Dataset | xr.DataArray) or not paths.sizes.get("sample"):
        raise InputError("A ranking needs a fit, paths, or an array by sample and population.")
    if not paths.sizes.get("population") or "population" not in paths.coords:
        raise InputError("A ranking is of several populations, and these values name none.")
    paths = _in_year(_of_sex(paths, sex), year)
    if isinstance(paths, xr.Dataset):
        paths = PathRates(paths).paths
        what = fans.default_quantity(paths) if what is None else str(what).replace("-", "_")
        age = fans.default_age(paths, what) if age is None else age
    values = _quantity(paths, what, age)
    if set(values.dims) != {"sample", "population"} or values.dtype.kind not in "fiu":
        raise InputError(
            f"A ranking needs one number for each sample and population, and these values lie on "
            f"{listing(values.dims)}. Choose with .sel()."
        )
    draws = values.transpose("sample", "population").to_numpy()
    if not (has_value := np.isfinite(draws).all(axis=0)).any():
        raise UnsupportedDataError("These paths hold no values to rank.")
    index = pd.Index(values["population"].to_numpy()[has_value], name="population")
    draws = draws[:, has_value]
    table = pd.DataFrame(np.quantile(draws, _LEVELS, axis=0).T, index, ["5%", "50%", "95%"])
    table["rank"] = table["50%"].rank(ascending=False, method="first").astype(int)
    ranks = (-draws).argsort(axis=1).argsort(axis=1) + 1
    table["rank 5%"], table["rank 95%"] = np.quantile(ranks, [0.05, 0.95], 0, method="nearest")
    together = np.nan
    if observed is not None and what is not None and "year" in values.coords:
        direct, together = _direct(observed, index, what, age, values["year"].item())
        table = table.join(direct)

    table = table.sort_values("rank")
    sex_of = set(sexes(paths).tolist())
    who = f"{sex_of.pop()}s" if sex_of in ({"male"}, {"female"}) else ""
    when = str(values["year"].item()) if "year" in values.coords else ""
    model = style.shortened(paths.attrs.get("model", ""), 44)
    areas = pd.Series(countries(paths) if who else paths["population"], paths["population"].values)
    table.attrs = {
        "label": fans.label_of(values),
        "title": ": ".join(
            filter(None, [", ".join(filter(None, [who.capitalize(), when])), model])
        ),
        "source": style.credit(paths.attrs),
        "together": together,
        "areas": areas.to_dict(),
    }
    return table


def ranking(
    paths: Fit | xr.Dataset | xr.DataArray | pd.DataFrame,
    what: str | None = None,
    *,
    age: int | None = None,
    year: int | None = None,
    sex: str | None = None,
    observed: Fit | xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each area's median and 90% interval in order of size, beside its direct estimate.

    ``ranking_numbers`` gives them. A direct estimate far off the scale is an arrow at its edge.

    Args:
        paths: A fit, which stands for its ``fitted`` paths and supplies ``observed``; paths; or an
            array on ``sample`` and ``population``.
        what: ``"life_expectancy"``, ``"rate"``, ``"disparity"`` or ``"modal_age"``.
        age: As for ``fan``.
        year: By default the last.
        sex: Of paths that have both; by default the first.
        observed: A panel or a fit, for the direct estimates.
    """
    table = paths
    if not isinstance(table, pd.DataFrame):
        table = ranking_numbers(table, what, age=age, year=year, sex=sex, observed=observed)
    if not {"5%", "50%", "95%"} <= set(table.columns) or table.empty:
        raise InputError("To draw a ranking, give a fit, paths or the table of ranking_numbers.")
    about = {"label": "", "title": "", "source": "", "together": np.nan, "areas": {}} | table.attrs
    names = [about["areas"].get(name, name) for name in table.index]
    is_named = len(table) <= MOST_NAMED
    y = "" if is_named else f"{len(table):,} areas, in order"
    is_new = ax is None
    ax = style.axes(ax, about["label"], y, about["title"], about["source"])
    if is_new:
        ax.figure.set_figheight(height_of(len(table)))  # type: ignore[union-attr]

    rows, entries = np.arange(len(table)), dict[str, Any]()
    width = 2.6 if is_named else max(min(260 / len(table), 2.6), 0.4)
    bars = ax.hlines(rows, table["5%"], table["95%"], color=_BAND, linewidth=width)
    (dots,) = ax.plot(table["50%"], rows, "o", color=_MEDIAN, ms=3.6 if is_named else 1.2, zorder=3)
    entries["Estimate, 90%"] = bars, dots
    low, high = table["5%"].min(), table["95%"].max()
    if "direct" in table and table["direct"].notna().any():
        direct, room = table["direct"], (high - low) / 2
        low, high = np.clip([direct.min(), direct.max()], [low - room, high], [low, high + room])
        look: Any = {"color": style.RED, "ms": 4 if is_named else 2.2, "mew": 0.8}
        look |= {"clip_on": False, "in_layout": False}
        (entries["Direct"],) = ax.plot(direct.where(direct.between(low, high)), rows, "x", **look)
        for marker, edge, beyond in (("<", low, direct < low), (">", high, direct > high)):
            ax.plot(np.full(beyond.sum(), edge), rows[beyond], marker, **look | {"ms": 4})
    if np.isfinite(about["together"]):
        line = ax.axvline(about["together"], color=style.GREY, linestyle="--", linewidth=0.8)
        entries["All together"] = line
    if is_named:
        style.name_rows(ax, names)
        ax.tick_params(axis="y", labelsize="small")
    else:
        ax.set_ylim(1.03 * len(table), -0.03 * len(table))
        ax.set_yticks([0, len(table) - 1], [style.shortened(names[n], 22) for n in (0, -1)])
        for label in ax.get_yticklabels():
            style.literal(label).set_fontsize("small")
        ax.yaxis.set_label_coords(-0.03, 0.5)
    ax.grid(axis="x", color=style.FAINT, linewidth=0.6)
    ax.set_title(about["title"], loc="left", fontsize="medium", fontweight="bold", pad=20)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.2}
    style.legend(ax, entries, ncols=3, columnspacing=1, handletextpad=0.4, **place)
    return ax


def height_of(count: int) -> float:
    """In inches, for this many areas."""
    return max(1.5 + 0.17 * count, 2.6) if count <= MOST_NAMED else 6.0


def _of_sex(paths: Any, sex: str | None) -> Any:
    found = sexes(paths)
    wanted = found[0] if sex is None else check_sex(sex)
    if wanted not in found:
        raise InputError(f"These paths have no sex {quoted(sex)}, only {listing(set(found))}.")
    return paths.isel(population=found == wanted)


def _in_year(paths: Any, year: int | None) -> xr.Dataset | xr.DataArray:
    if "year" not in paths.coords:
        return paths
    years = np.atleast_1d(paths["year"]).tolist()
    if not years or (year is not None and not (is_number(year) and year in years)):
        raise InputError(f"The paths have years {runs(years) if years else 'none'}, not {year!r}.")
    at = years.index(max(years) if year is None else year)
    return paths.isel(year=at, missing_dims="ignore")


def _quantity(source: Any, what: str | None, age: int | None) -> xr.DataArray:
    """From paths, a panel or an array."""
    if isinstance(source, xr.DataArray):
        return fans.at_age(source, age)
    if what == "life_expectancy":
        return actuarial.life_expectancy(source, age)
    if what in ("disparity", "modal_age"):
        values = life_table(source)[what]
        return values.assign_attrs(long_name=values.attrs["long_name"].partition(":")[0])
    if what != "rate":
        raise InputError(
            f"There is no {quoted(what)} to rank; choose from life_expectancy, rate, disparity, "
            "modal_age."
        )
    if "rate" in source:
        rates = PathRates(source)
        is_own = is_number(age) and age in rates.ages and np.isinf(rates.widths[rates.ages == age])
        values = fans.at_age(rates.rate if is_own else actuarial.death_rates(source), age)
    else:
        values = fans.at_age((source["deaths"] / source["exposure"]).where(usable(source)), age)
    return values.assign_attrs(long_name=f"Death rate at {fans.age_group(values, age)}")


def _direct(
    observed: Fit | xr.Dataset, names: pd.Index, what: str, age: int | None, year: int
) -> tuple[pd.DataFrame, float]:
    """Each area's own estimate and deaths, and the estimate of them all together."""
    panel = to_panel(observed.data if isinstance(observed, Fit) else observed)
    panel = panel.isel(population=panel["population"].isin(names))
    table, together = pd.DataFrame(index=names), np.nan
    if year not in panel["year"] or not panel.sizes["population"]:
        return table, together
    deaths = panel["deaths"].where(usable(panel)).sum("age", min_count=1)
    table["deaths"] = (deaths + panel.get("open_deaths", 0)).sel(year=year).to_series()
    # The chart itself shows what few deaths do to a direct estimate.
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", DataWarning)
        # An open age's curve needs the growth of its numbers, so the years on each side stay.
        panel = panel.sel(year=slice(year - 1, year + 1))
        table.insert(0, "direct", _quantity(panel, what, age).sel(year=year).to_series())
        together = _quantity(pooled(panel), what, age).sel(year=year).item()
    return table, together
