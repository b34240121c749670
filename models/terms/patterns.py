"""Fixed patterns by age, which say how strongly a process moves each age's log rate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.panel import sexes
from bayesmort.models.terms.cells import middles

TAPER_AGES = (85, 110)
# Infants die of causes of their own, so age 0 is taken to lie this much further from age 1.
_INFANCY = 20.0


@dataclass(frozen=True)
class Pattern(ABC):
    """One pattern, or several, each of which gets a series of its own."""

    @abstractmethod
    def values(self, data: xr.Dataset) -> np.ndarray:
        """On (pattern, age)."""

    def shares(self, data: xr.Dataset) -> np.ndarray:
        """How much of it each population gets; one number if all get the same."""
        return np.ones(1)

    @property
    def dim(self) -> str | None:
        """The dimension along which there are several."""
        return None

    @property
    def size(self) -> float:
        """About how large the values are over pensioners' ages, to which priors are scaled."""
        return 1.0

    @property
    def usual(self) -> float:
        """About the multiple of the pattern that human log death rates hold."""
        return 0.0


@dataclass(frozen=True)
class Power(Pattern):
    """1, or (x − mean age) to a power, less its mean."""

    degree: int

    def values(self, data: xr.Dataset) -> np.ndarray:
        powers = (middles(data) - middles(data).mean())[None] ** self.degree
        return powers - powers.mean() if self.degree else powers

    @property
    def size(self) -> float:
        return 25.0**self.degree

    @property
    def usual(self) -> float:
        return {0: -4.0, 1: 0.1}.get(self.degree, 0.0)


ONE, LINEAR, QUADRATIC = Power(0), Power(1), Power(2)


@dataclass(frozen=True)
class Below(Pattern):
    """``age`` − x, where the age is by default the mean. With ``only``, it is 0 above that age."""

    age: int | None = None
    only: bool = False

    def values(self, data: xr.Dataset) -> np.ndarray:
        ages = data["age"].to_numpy().astype(float)
        below = (ages.mean() if self.age is None else self.age) - ages[None]
        return below.clip(min=0) if self.only else below

    @property
    def size(self) -> float:
        return 25.0


@dataclass(frozen=True)
class Tapered(Pattern):
    """1 up to age 85, and then a line down to 0 at 110, as in the CMI's long-term rate."""

    def values(self, data: xr.Dataset) -> np.ndarray:
        return np.interp(middles(data) - 0.5, TAPER_AGES, (1, 0))[None]


@dataclass(frozen=True)
class Curve(Pattern):
    """A smooth curve through pairs of an age and a value. It is level beyond them."""

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        ages = [age for age, _ in self.points]
        if len(ages) < 2 or ages != sorted(set(ages)):
            raise InputError(f"A Curve takes two or more points by rising age, not {self.points}.")

    def values(self, data: xr.Dataset) -> np.ndarray:
        from scipy import interpolate  # slow to import, and few models need it

        ages, values = np.transpose(self.points)
        within = (middles(data) - 0.5).clip(ages[0], ages[-1])
        return interpolate.PchipInterpolator(ages, values)(within)[None]


@dataclass(frozen=True)
class Smooth(Pattern):
    """Some principal components of a random curve in age, the broadest first.

    Two ages d years apart correlate at exp(−d / ``reach``). With independent series of one scale
    on all the components, each age would move by that scale times its ``heights``.

    Attributes:
        name: Of their dimension.
        first, last: The components, as in a slice.
        heights: Pairs of an age and a height, between which it is linear.
        spacing: Such pairs for how much a year of age counts towards d. Where it is small, the
            ages move as one.
    """

    name: str
    first: int
    last: int
    _: KW_ONLY
    reach: float = 40.0
    heights: tuple[tuple[float, float], ...] = ((0, 1.0),)
    spacing: tuple[tuple[float, float], ...] = ((0, 1.0),)

    def spaced(self, data: xr.Dataset, every: float, more: int) -> Smooth:
        """With a component for ``every`` so many years of the data's ages, and some ``more``."""
        count = int(self.widths(data).sum() / every) + more
        return replace(self, last=min(count, data.sizes["age"]))

    def widths(self, data: xr.Dataset) -> np.ndarray:
        """How much each age group counts towards d."""
        return stretched_widths(data) * np.interp(middles(data), *np.transpose(self.spacing))

    def values(self, data: xr.Dataset) -> np.ndarray:
        ages, widths = middles(data), self.widths(data)
        places, height = widths.cumsum() - widths / 2, np.interp(ages, *np.transpose(self.heights))
        root = np.sqrt(widths)
        correlation = np.exp(-np.abs(places[:, None] - places) / self.reach)
        variances, vectors = np.linalg.eigh(root[:, None] * correlation * root)
        shapes = (vectors * np.sqrt(variances.clip(0))).T[::-1] / root * height
        return (shapes * np.sign(shapes[:, :1]))[self.first : self.last]

    @property
    def dim(self) -> str:
        return self.name


@dataclass(frozen=True)
class Nearest(Pattern):
    """The sum of the ``shapes`` that is nearest to ``pattern``.

    Beside terms with those shapes, a pattern's multiple would be read from the little that the
    shapes cannot mimic, such as a kink: precisely, and for no good reason.
    """

    pattern: Pattern
    shapes: Pattern

    def values(self, data: xr.Dataset) -> np.ndarray:
        shapes = self.shapes.values(data)
        return self.pattern.values(data) @ np.linalg.pinv(shapes) @ shapes


@dataclass(frozen=True)
class SexGap(Pattern):
    """Half of ``pattern`` for males and minus half for females, so its series is their gap."""

    pattern: Pattern

    def values(self, data: xr.Dataset) -> np.ndarray:
        return self.pattern.values(data)

    def shares(self, data: xr.Dataset) -> np.ndarray:
        return 0.5 * (sexes(data) == "male") - 0.5 * (sexes(data) == "female")

    @property
    def dim(self) -> str | None:
        return self.pattern.dim

    @property
    def size(self) -> float:
        return self.pattern.size


def stretched_widths(data: xr.Dataset) -> np.ndarray:
    """The years of age that each group stands for, with infancy stretched."""
    ages = data["age"].to_numpy()
    return 2 * (middles(data) - ages) + _INFANCY * (ages == 0)
