"""Which of a fit's warnings concern the members' own populations, and what each does to the figure.

A saved fit holds its cautions as text, so they are known here by their words.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from bayesmort.data.errors import DataWarning, SamplingWarning
from bayesmort.data.labels import listing
from bayesmort.data.panel import DIMS, usable
from bayesmort.inference.forecasting.closure import INFORMED, with_closure
from bayesmort.models.base import long_term, shocks
from bayesmort.models.base.counts import CountModel
from bayesmort.models.relative import Relative
from bayesmort.models.terms.cells import Cells
from bayesmort.valuation.one_year import Source

TOO_LOW = "The liability may be too low."
TOO_HIGH = "The liability may be too high."
TOO_SURE = "The value at risk may be too low."
EITHER_WAY = "The liability may be off either way."

_OF_SHOCKS = "The data include the pandemic|The data end in what looks|shocks are taken to leave"
_OF_RISES = "The forecast death rate of .* grows"
_OF_GAPS = "The data are too few, too old or open"
_OF_BLOCS = "move together more than one common shock"
_EFFECTS = {
    f"{_OF_SHOCKS}|{_OF_RISES}|taken for the book's own|has no improvements": TOO_LOW,
    "rates will be too low": TOO_HIGH,
    "too narrow|is understated": TOO_SURE,
}
_PATHS_FOR_A_RISE, _YEARS_FOR_A_RISE = 200, 40


def with_effect(warning: Warning) -> Warning:
    """A warning on mortality, with the way in which the valuation may be off."""
    text = str(warning)
    effect = next((said for words, said in _EFFECTS.items() if re.search(words, text)), EITHER_WAY)
    if isinstance(warning, SamplingWarning):
        effect = EITHER_WAY
    return type(warning)(f"{text} {effect}")


def of_own_populations(said: Iterable[Warning], sources: Sequence[Source]) -> Iterator[Warning]:
    """The warnings of a forecast, less those that are only of a fit's other populations."""
    said = list(said)
    for source in sources:
        if set(source.own) != set(source.fit.data["population"].to_numpy()):
            said = [own for warning in said for own in _narrowed(warning, source)]
    yield from said
    for source in sources:
        yield from map(DataWarning, _of_early_ends(source))


def last_years(data: xr.Dataset) -> dict[str, int]:
    """Each population's last year with data."""
    last = data["year"].where(usable(data).any("age")).max("year").fillna(0)
    return dict(zip(data["population"].to_numpy().tolist(), map(int, last), strict=True))


def _narrowed(warning: Warning, source: Source) -> list[Warning]:
    """Found again on the members' populations alone, if it is of a kind that has an owner."""
    text, model, own = str(warning), source.fit.model, list(dict.fromkeys(source.own))
    data = source.fit.data.sel(population=own)
    if isinstance(model, Relative):
        found = [text]
    elif re.search(_OF_SHOCKS, text):
        found = [f"{listing(own)}: {caution}" for caution in _of_shocks(source, own)]
    elif re.search(_OF_RISES, text):
        rates = source.twins[0]["rate"].sel(population=own)
        rates = rates.isel(sample=slice(_PATHS_FOR_A_RISE), year=slice(_YEARS_FOR_A_RISE))
        course = np.log(rates.transpose("sample", *DIMS).to_numpy()).mean(axis=0)
        found = [long_term.rise_caution(course, data)]
    elif re.search(_OF_GAPS, text):
        paths = source.twins[0].sel(population=own).drop_vars(INFORMED, errors="ignore")
        found = with_closure(paths, data, getattr(model, "shocks", ()))[1]
    elif re.search(_OF_BLOCS, text):
        found = [text] if any(name in text for name in own) else []
    else:
        found = [text]
    return [type(warning)(one) for one in found if one]


def _of_shocks(source: Source, names: list[str]) -> list[str]:
    model, data = source.fit.model, source.fit.data.sel(population=names)
    data = data.sel(year=slice(max(last_years(data).values())))
    marked = getattr(model, "shocks", ())
    counted = usable(data) & ~data["year"].isin(marked)
    counts = (data[name].where(counted, 0).transpose(*DIMS) for name in ("deaths", "exposure"))
    deaths, exposure = (values.to_numpy() for values in counts)
    pandemic = model.pandemic if isinstance(model, CountModel) and model.is_sum_of_terms else None
    return shocks.cautions(Cells(data, deaths, exposure), marked, pandemic)


def _of_early_ends(source: Source) -> Iterator[str]:
    """A population whose data end before the fit's do. A book says that of itself."""
    if isinstance(source.fit.model, Relative):
        return
    ends, last = last_years(source.fit.data), int(source.fit.data["year"][-1])
    if early := [name for name in dict.fromkeys(source.own) if ends[name] < last]:
        yield (
            f"The data of {listing(early)} end in {max(ends[name] for name in early)}, and the "
            f"fit's others in {last}. Its rates since then are the model's estimate."
        )
