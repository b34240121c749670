"""Fan charts: their numbers, and how they are drawn."""

from __future__ import annotations

import textwrap
import warnings
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from bayesmort.data.arguments import is_number, require_kind
from bayesmort.data.errors import BayesmortWarning, DataWarning, InputError, UnsupportedDataError
from bayesmort.data.kannisto import LAST_AGE
from bayesmort.data.labels import age_label, listing, quoted, runs
from bayesmort.data.panel import usable
from bayesmort.data.readers.reader import to_panel
from bayesmort.data.selection import for_record, match_populations
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import actuarial
from bayesmort.inference.forecasting.closure import START
from bayesmort.inference.forecasting.fitted import FITTED, fitted, has_fitted_rates
from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.forecasting.given_paths import as_paths
from bayesmort.models.base import pandemic
from bayesmort.reports.charts import style

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
USUAL_AGE = 65
_BANDS = {"98%": ("1%", "99%", "#DCEAF4"), "90%": ("5%", "95%", "#B0D1E7")}
_BANDS |= {"50%": ("25%", "75%", "#74AFD4")}
# Two fans of a few thousand paths differ by about this much through chance alone.
_NOTICEABLE = 0.03
_PAST_PATHS = 500
# A report draws hundreds of fans from one fit.
_fitted_paths: weakref.WeakKeyDictionary[Fit, xr.Dataset] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Fan:
    """The numbers of a fan chart.

    Attributes:
        bands: A column for each quantile, such as ``"5%"``.
        fixed: The same with the parameters fixed, where that is known.
        observed: The history, where that is known.
        is_log: Whether the scale, and so each width, is logarithmic.
        last_seen: Where the bands cover the past too, the last point that has data.
        past: The quantiles of the fitted years, which lead up to ``bands``.
        note: What was assumed of a pandemic.
    """

    bands: pd.DataFrame
    fixed: pd.DataFrame | None
    observed: pd.Series | None
    label: str
    title: str
    source: str
    is_log: bool = False
    last_seen: int | None = None
    past: pd.DataFrame | None = None
    note: str = ""

    @property
    def at(self) -> Any:
        """Where widths are compared: in the last year, or else where the fan is widest."""
        widths = self._widths(self.bands).dropna()
        return widths.index[-1] if widths.index.name == "year" else widths.idxmax()

    @property
    def added_width(self) -> float:
        """How much wider the 90% interval is than with fixed parameters; 0.25 is a quarter."""
        narrow = np.nan if self.fixed is None else self._widths(self.fixed).get(self.at, np.nan)
        return float(self._widths(self.bands)[self.at] / narrow - 1) if narrow > 0 else np.nan

    @property
    def verdict(self) -> str:
        """``added_width`` in words; empty where it is not known."""
        if np.isnan(added := self.added_width):
            return ""
        name = self.bands.index.name
        where = f"the 90% width {'in' if name == 'year' else f'at {name}'} {self.at}"
        if added <= -_NOTICEABLE:
            return f"Parameter uncertainty takes {-added:.0%} off {where}"
        size = f"{added:.0%}" if added >= _NOTICEABLE else f"under {_NOTICEABLE:.0%}"
        return f"Parameter uncertainty adds {size} to {where}"

    def table(self) -> pd.DataFrame:
        """Everything that the chart shows."""
        parts = [] if self.observed is None else [self.observed.rename("observed").to_frame()]
        parts += [self.bands] + ([] if self.fixed is None else [self.fixed.add_prefix("fixed ")])
        if self.past is not None:
            parts.append(self.past[["5%", "50%", "95%"]].add_prefix("fitted "))
        return pd.concat(parts, axis=1, sort=True).rename_axis(self.bands.index.name)

    def _widths(self, bands: pd.DataFrame) -> pd.Series:
        return np.log(bands["95%"] / bands["5%"]) if self.is_log else bands["95%"] - bands["5%"]


def fan_numbers(
    paths: Fit | xr.Dataset | xr.DataArray,
    what: str | None = None,
    *,
    population: str | None = None,
    age: int | None = None,
    fixed: xr.Dataset | xr.DataArray | None = None,
    observed: Fit | xr.Dataset | xr.DataArray | None = None,
    horizon: int = 50,
) -> Fan:
    """The numbers that ``fan`` draws, from the same arguments."""
    if isinstance(paths, Fit):
        fixed = forecast(paths, horizon, parameters="fixed") if fixed is None else fixed
        paths, observed = forecast(paths, horizon), paths if observed is None else observed
    if not isinstance(paths, xr.Dataset | xr.DataArray) or "sample" not in paths.dims:
        raise InputError("A fan needs a fit, the paths from forecast(), or an array by sample.")
    if fixed is not None and not (isinstance(fixed, type(paths)) and "sample" in fixed.dims):
        raise InputError('fixed must be made as the paths were, with parameters="fixed".')
    if not paths.sizes["sample"]:
        raise InputError("The selection from the paths is empty.")
    require_kind(what, str | None, "the name of a quantity as what")
    paths, fixed, observed = map(_tidied, (paths, fixed, observed))
    population = _population(paths, population)
    if isinstance(paths, xr.Dataset):
        what = what.replace("-", "_") if what else default_quantity(paths)
        age = default_age(paths, what) if age is None else age
    values = _quantity(paths, what, population, age)
    others = [dim for dim in values.dims if dim != "sample"]
    if len(others) != 1:
        raise InputError(
            f"A fan runs along one dimension besides sample, and these values have "
            f"{listing(others) or 'none'}. Choose with .sel(), or keep more years."
        )
    if paths.attrs.get(FITTED) and values.sizes.get("year") == 1:
        raise UnsupportedDataError(
            "A fan runs over years, and these paths have one. Draw a ranking."
        )
    if values.dtype.kind not in "fiu" or not values.notnull().any():
        raise UnsupportedDataError("These paths hold no values to draw.")
    about = {"model": "", "sex": ""} | paths.attrs
    who = [] if population is None else [style.shortened(population)]
    if about["sex"] in ("male", "female") and "sex" not in paths.coords:
        who.append(f"{about['sex']}s")
    model = style.shortened(about["model"], 44)
    if about.get("parameters") == "fixed":
        model += ", parameters fixed"
    history = past = None
    if observed is not None and "sample" not in getattr(observed, "dims", ()):
        history = _history(observed, what, population, age, paths)
    if observed is not None and not paths.attrs.get(FITTED):
        past = _past(observed, what, population, age)
    return Fan(
        _bands(values),
        None if fixed is None else _bands(_quantity(fixed, what, population, age)),
        history,
        label_of(values),
        ": ".join(filter(None, [", ".join(who), model])),
        style.credit(about),
        is_log=(what or values.name) == "rate" and bool((values > 0).all()),
        past=past,
        note=pandemic.in_brief(about.get("pandemic", "")),
    )


def fan(
    paths: Fit | xr.Dataset | xr.DataArray | Fan,
    what: str | None = None,
    *,
    population: str | None = None,
    age: int | None = None,
    fixed: xr.Dataset | xr.DataArray | None = None,
    observed: Fit | xr.Dataset | xr.DataArray | None = None,
    horizon: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """The median and the 50, 90 and 98% intervals of a forecast. ``fan_numbers`` gives them.

    Args:
        paths: From ``forecast`` or ``fitted``; an array on ``sample`` and one other dimension; or
            a fit, which is forecast for ``horizon`` years and supplies ``fixed`` and ``observed``.
        what: ``"life_expectancy"``, ``"rate"``, ``"record"``, or a period index such as
            ``"kappa"``. By default the first of these that the paths can give.
        population: By default the first.
        age: By default the first age for life expectancy, and the nearest to 65 for a rate.
        fixed: Paths with ``parameters="fixed"``, whose 90% interval is drawn for comparison.
        observed: For the history: a panel gives its dots, fitted paths give their median and 90%
            interval, and a fit gives both. A period index needs the fit.
    """
    if not isinstance(paths, Fan):
        rest = {"fixed": fixed, "observed": observed, "horizon": horizon}
        paths = fan_numbers(paths, what, population=population, age=age, **rest)  # type: ignore[arg-type]
    x = str(paths.bands.index.name).replace("_", " ").capitalize()
    below = "\n".join([*textwrap.wrap(paths.note, 110), paths.source])
    ax = style.axes(ax, x, textwrap.fill(paths.label, 42), paths.title, below)
    if paths.verdict:
        subtitle(ax, paths.title, paths.verdict)
    entries, place = draw(paths, ax), dict[str, Any]()
    low, high = ax.get_ylim()
    if not paths.is_log and (paths.bands["99%"] - paths.bands["1%"]).min() > (high - low) / 2:
        # A fan that is wide throughout leaves no corner free.
        ax.set_ylim(top=high + (high - low) / 5)
        place = {"loc": "upper center", "ncols": 3}
    style.legend(ax, entries, frameon=True, edgecolor="none", **place)
    return ax


def subtitle(ax: Axes, title: str, text: str) -> None:
    """A title, with a quieter line between it and the axes."""
    style.literal(ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", pad=17))
    place: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(text, (0, 1), (0, 5), fontsize="small", color=style.GREY, **place)


def draw(numbers: Fan, ax: Axes) -> dict[str, Any]:
    """The marks alone, without labels. Returns the entries of their legend."""
    bands, entries = numbers.bands, dict[str, Any]()
    if numbers.observed is not None:
        name = str(numbers.observed.name)
        (entries[name],) = ax.plot(numbers.observed, "o", color=style.INK, markersize=1.8, zorder=3)
    areas = {
        f"{name} interval": ax.fill_between(bands.index, bands[low], bands[high], color=c, lw=0)
        for name, (low, high, c) in _BANDS.items()
    }
    (entries["Median"],) = ax.plot(bands["50%"], color="#004A75", linewidth=1.4)
    entries |= reversed(areas.items())
    if numbers.past is not None:
        joined = pd.concat([numbers.past, bands.iloc[:1]])
        low, high, colour = _BANDS["90%"]
        ax.fill_between(joined.index, joined[low], joined[high], color=colour, lw=0)
        ax.plot(joined["50%"], color="#004A75", linewidth=0.9)
    if numbers.fixed is not None:
        lines = ax.plot(numbers.fixed[["5%", "95%"]], "--", color=style.RED, linewidth=1.1)
        entries["90%, parameters fixed"] = lines[0]
    if numbers.last_seen is not None:
        line = ax.axvline(numbers.last_seen, color=style.GREY, linestyle=":", linewidth=1)
        entries["Last in the data"] = line
    if numbers.is_log:
        ax.set_yscale("log")
        decades = np.ptp(np.log10(ax.get_ylim()))
        ax.yaxis.set_major_locator(LogLocator(subs=log_steps(decades)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="y", color=style.FAINT, linewidth=0.6)
    ax.margins(x=0.01)
    return entries


def log_steps(decades: float) -> tuple[float, ...]:
    """Where each decade has its ticks, on a log scale that spans so many."""
    if decades > 2.5:
        return (1,)
    return (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 5, 7)


def _tidied(source: Any) -> Any:
    return as_paths(source) if isinstance(source, xr.Dataset) and "rate" in source else source


def _population(paths: xr.Dataset | xr.DataArray, asked: str | None) -> str | None:
    if "population" not in paths.coords:
        return None
    known = np.atleast_1d(paths["population"]).tolist()
    return known[0] if asked is None else match_populations([str(asked)], known)[0]


def default_quantity(paths: xr.Dataset) -> str:
    if "record" in paths:
        return "record"
    try:
        actuarial.life_expectancy(paths.isel(sample=[0]))
    except InputError:
        return "rate"
    return "life_expectancy"


def default_age(paths: xr.Dataset, what: str) -> int | None:
    if "age" not in paths.coords:
        return None
    ages = np.atleast_1d(paths["age"])
    return int(ages[np.abs(ages - USUAL_AGE).argmin()] if what == "rate" else ages[0])


def _quantity(source: Any, what: str | None, population: str | None, age: int | None) -> Any:
    """One population's values, from paths, a posterior or an array."""
    if "population" in source.dims:
        if "population" not in source.coords:
            raise InputError("The populations have lost their names. Give them back.")
        source = source.sel(population=[_population(source, population)])
    if isinstance(source, xr.DataArray):
        values = source
    elif what == "life_expectancy" and "record" not in source:
        values, age = actuarial.life_expectancy(source, age), None
    elif what in source.data_vars:
        is_forecast = what == "rate" and "sample" in source.dims
        values = actuarial.death_rates(source) if is_forecast else source[what].copy(deep=False)
        at, group = source.attrs.get("age") or "birth", age_group(at_age(values, age), age)
        names = {"record": f"record life expectancy at {at}", "rate": f"death rate at {group}"}
        values.attrs |= {"long_name": names.get(str(what), str(what).replace("kappa", "κ"))}
    else:
        known = [*source.data_vars, *(["life_expectancy"] if "rate" in source else [])]
        raise InputError(f"There is no {quoted(what)} to draw; choose from {listing(known)}.")
    values = at_age(values, age)
    return values.squeeze([d for d in ("population", "age") if values.sizes.get(d) == 1]).load()


def at_age(values: xr.DataArray, age: int | None) -> xr.DataArray:
    """The values at that age, if one is given and they have several."""
    if age is None or "age" not in values.dims:
        return values
    if not is_number(age) or age not in values["age"]:
        raise InputError(f"There is no age {age!r}; the ages are {runs(values['age'].values)}.")
    return values.sel(age=int(age))


def age_group(source: xr.DataArray, age: int | None) -> str:
    if "age_width" not in source.coords:
        return str(age)
    widths = dict(zip(*(np.atleast_1d(source[k]) for k in ("age", "age_width")), strict=True))
    return age_label(age or 0, widths.get(age, 1))


def _history(
    observed: Any, what: str | None, population: str | None, age: int | None, paths: Any
) -> pd.Series | None:
    if isinstance(observed, xr.DataArray):
        return _quantity(observed, what, population, age).to_series().rename("Observed")
    if what is None:
        raise InputError("The history of an array must be an array too, without sample.")
    if what not in ("rate", "life_expectancy", "record", "e0"):
        if not isinstance(observed, Fit):
            raise InputError(f"{what} is not in the data: give the fit as observed.")
        return _fitted_index(observed, what, population).to_series().rename("Fitted")
    panel = observed.data if isinstance(observed, Fit) else to_panel(observed)
    if what in ("record", "e0"):
        what, panel = "record", for_record(panel, paths.attrs.get("age"))
    elif what == "rate":
        panel = panel.assign(rate=panel["deaths"].where(panel["deaths"] > 0) / panel["exposure"])
        is_same_group = np.isfinite(panel["age_width"]) | (panel["age"] >= LAST_AGE)
        panel = panel[["rate"]].where(usable(panel) & is_same_group)
        if age not in panel["age"] or panel["rate"].sel(age=age).isnull().all():
            return None
    with warnings.catch_warnings():  # the dots themselves show what few deaths do
        warnings.simplefilter("ignore", DataWarning)
        return _quantity(panel, what, population, age).to_series().rename("Observed")


def _past(
    observed: Any, what: str | None, population: str | None, age: int | None
) -> pd.DataFrame | None:
    """The bands of the fitted years, if ``observed`` is their paths or a fit that has them."""
    if what in ("rate", "life_expectancy") and has_fitted_rates(observed):
        if observed not in _fitted_paths:
            with warnings.catch_warnings():  # the forecast has given the same ones
                warnings.simplefilter("ignore", BayesmortWarning)
                _fitted_paths[observed] = fitted(observed, paths=_PAST_PATHS)[["rate"]]
        observed = _fitted_paths[observed]
    if "sample" not in getattr(observed, "dims", ()):
        return None
    values = _quantity(observed, what, population, age)
    if set(values.dims) != {"sample", "year"}:
        raise InputError("The history must be a panel, a fit, or fitted paths over its years.")
    return _bands(values)


def _fitted_index(fit: Fit, name: str, population: str | None) -> xr.DataArray:
    posterior = fit.idata["posterior"].to_dataset()
    if name in posterior:
        return _quantity(posterior[name], None, population, None).mean(["chain", "draw"])
    from bayesmort.inference.estimators.estimation import (
        estimate,  # a second stage holds its index fixed
    )

    return _quantity(estimate(fit.model, fit.data).parameters, name, population, None)


def _bands(values: xr.DataArray) -> pd.DataFrame:
    if values.ndim != 2:
        raise InputError(f"A fan needs sample and one dimension more, not {listing(values.dims)}.")
    values = values.transpose(..., "sample")
    quantiles = np.quantile(values.to_numpy(), LEVELS, axis=1).T
    return pd.DataFrame(quantiles, values.get_index(values.dims[0]), [f"{q:.0%}" for q in LEVELS])


def label_of(values: xr.DataArray) -> str:
    name = str(values.attrs.get("long_name") or values.name or "")
    if "age" in values.coords and (values["age"] >= values.attrs.get(START, np.inf)).all():
        name += f" (on a Kannisto curve from {values.attrs[START]})"
    return name[:1].upper() + name[1:] if name[:1].isascii() else name
