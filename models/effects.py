"""How a member's death rate differs from a usual member's, by size of pension and by factors.

    log m[i,t,x] = log m[t,x] + narrowing[x] · (f(z[i]) + Σ factor[level of i])
                              + z[i] · (size_age · bulge[x] + size_sex · narrowing[x] · sex[i])

z is the standardised log pension, and f is a line with bends. Every column is centred on the
book's deaths of that sex, so m[t,x] is the rate of a member of usual size.

Poisson counts in groups are a Poisson total times a multinomial. The totals are ``Relative``'s
likelihood. The multinomial, of which groups the deaths of each sex and age fell in, is the
effects' own: as in Cox's regression, the rate m[t,x] cancels from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import linalg, optimize

from bayesmort.data.errors import InputError
from bayesmort.data.panel import sexes
from bayesmort.data.records import groups
from bayesmort.models.distributions.priors import Priors

EFFECT = "effect"
"""The posterior's variable, along the dimension ``term``."""
PRIORS = Priors(size="Normal(0, 0.25)", size_shape="Normal(0, 0.08)", factor="Normal(0, 0.2)")
NARROWING = ((55, 1.375), (70, 1.0), (110, 0.0))
BULGE = ((55, -0.75), (90, 0.75), (110, 0.0))
"""It lets the effect of size narrow sooner or later than ``NARROWING``."""
BENDS = (-1.2, -0.4, 0.4, 1.2, 2.0)  # in standard deviations of the log pension

_CELLS_AT_A_TIME = 2**21


@dataclass(frozen=True, eq=False)
class Effects:
    """The terms that a book has a use for.

    Attributes:
        terms, priors: Each term's name, and the key of its prior.
        sizes: The mean, the standard deviation and the ends of the log pension, if it is used. A
            pension beyond the book's smallest or largest group counts as that group's.
        levels: Those of each factor, by its heading.
        signs: Each population's: +½ for males and −½ for females, or 0 if it is alone.
        centres: On (population, term).
    """

    terms: list[str]
    priors: list[str]
    sizes: tuple[float, float, float, float] | None
    levels: Mapping[str, list[str]]
    signs: np.ndarray
    centres: np.ndarray

    @classmethod
    def of(cls, book: xr.Dataset, by_size: bool) -> Effects | None:
        """None for a book that has nothing to tell its members apart."""
        if groups.EXPOSURE not in book:
            return None
        exposure = book[groups.EXPOSURE].sum(["population", "year", "age"]).to_numpy()
        terms, sizes = {}, None
        signs = 0.5 * (sexes(book) == "male") - 0.5 * (sexes(book) == "female")
        signs = signs - signs.mean()
        if by_size and groups.has_pensions(book):
            logs = book["log_pension"].to_numpy()
            is_seen = ~np.isnan(logs) & (exposure > 0)
            if len(set(logs := logs[is_seen])) > 1:
                mean = np.average(logs, weights=exposure[is_seen])
                sd = np.sqrt(np.average((logs - mean) ** 2, weights=exposure[is_seen]))
                sizes = mean, sd, logs.min(), logs.max()
                shapes = ["size_age", "size_sex", *(f"size_bend at {z:+g} sd" for z in BENDS)]
                terms = {"size": "size"} | dict.fromkeys(shapes, "size_shape")
        levels = {name: sorted(set(own.tolist())) for name, own in groups.factors_of(book).items()}
        terms |= {f"{name}: {level}": "factor" for name, own in levels.items() for level in own}
        if not terms:
            return None
        centres = np.zeros((len(signs), len(terms)))
        found = cls(list(terms), list(terms.values()), sizes, levels, signs, centres)
        # The exposure, as a small part of one death, serves a book that has none.
        lives = book[groups.EXPOSURE].sum("year").to_numpy()
        weights = book[groups.DEATHS].sum("year").to_numpy() + lives / lives.sum()
        weights = _line(NARROWING, book["age"].to_numpy()) @ weights + 1e-300
        columns = found.of_groups(book)
        is_known = np.ones(columns.shape[1:], dtype=bool)
        if sizes:
            is_known[np.isnan(book["log_pension"].to_numpy()), : len(BENDS) + 3] = False
        weights = weights[..., None] * is_known
        return replace(found, centres=(weights * columns).sum(axis=1) / weights.sum(axis=1))

    def columns(
        self, population: np.ndarray, log_pension: np.ndarray, factors: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """On (member, term). A pension of NaN, or a level that the book lacks, has no effect."""
        columns = []
        if self.sizes:
            mean, sd, least, most = self.sizes
            z = (log_pension.clip(least, most) - mean) / sd
            bends = [np.maximum((z - at) * np.sign(at), 0) for at in BENDS]
            columns += [z, z, z * self.signs[population], *bends]
        for name, levels in self.levels.items():
            is_known = np.isin(factors[name], levels)
            columns += [np.where(is_known, factors[name] == level, np.nan) for level in levels]
        return np.nan_to_num(np.transpose(columns) - self.centres[population])

    def of_groups(self, book: xr.Dataset) -> np.ndarray:
        """The ``columns`` of the book's own groups, on (population, group, term)."""
        count = book.sizes[groups.GROUP]
        logs = book["log_pension"].to_numpy() if self.sizes else np.zeros(count)
        factors = groups.factors_of(book)
        rows = (np.full(count, n) for n in range(len(self.signs)))
        return np.array([self.columns(own, logs, factors) for own in rows])

    def heights(self, ages: np.ndarray) -> np.ndarray:
        """On (term, age)."""
        return np.array([_line(BULGE if t == "size_age" else NARROWING, ages) for t in self.terms])

    def log_ratios(self, draws: np.ndarray, columns: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """On (sample, age, member), from draws on (sample, term)."""
        return (draws[:, None, :] * self.heights(ages).T) @ columns.T


def _line(points: tuple[tuple[float, float], ...], ages: np.ndarray) -> np.ndarray:
    return np.interp(ages, *np.transpose(points))


class EffectsPosterior:
    """The normal priors times the multinomial. It is log-concave, and all but normal.

    Args:
        rates: The reference's, on (population, year, age), which weigh the years together.
    """

    def __init__(self, effects: Effects, book: xr.Dataset, rates: np.ndarray, priors: Priors):
        for key in set(effects.priors):
            if priors[key].family != "Normal":
                raise InputError(f"The prior of {key} must be Normal, not {priors[key]}.")
        arguments = [[value for _, value in priors[key].arguments] for key in effects.priors]
        self.mean, self.sd = np.transpose(arguments)
        deaths = book[groups.DEATHS].sum("year").to_numpy()
        expected = np.nansum(book[groups.EXPOSURE].to_numpy() * rates[..., None], axis=1)
        is_counted = ((expected > 0) | (deaths > 0)) & deaths.any(axis=2, keepdims=True)
        if effects.sizes:
            is_counted &= ~np.isnan(book["log_pension"].to_numpy())
        c, x, g = np.nonzero(is_counted)
        self.design = effects.of_groups(book)[c, g] * effects.heights(book["age"].to_numpy()).T[x]
        self.deaths, self.expected = deaths[is_counted], expected[is_counted].clip(min=1e-9)
        # The cells of one population and age follow one another.
        _, self.starts, self.stratum = np.unique(
            c * deaths.shape[1] + x, return_index=True, return_inverse=True
        )
        self.totals = np.bincount(self.stratum, self.deaths)

    def log_density(self, draws: np.ndarray) -> np.ndarray:
        """Up to a constant, of draws on (sample, term)."""
        result = -0.5 * (((draws - self.mean) / self.sd) ** 2).sum(axis=1)
        step = _CELLS_AT_A_TIME // (len(self.deaths) + 1) + 1
        for first in range(0, len(draws) if len(self.deaths) else 0, step):
            log_ratio = draws[first : first + step] @ self.design.T
            sums = np.add.reduceat(self.expected * np.exp(log_ratio), self.starts, axis=1)
            result[first : first + step] += log_ratio @ self.deaths - np.log(sums) @ self.totals
        return result

    def _slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian of minus the log density."""
        weights = self.expected * np.exp(self.design @ values)
        shares = weights / np.bincount(self.stratum, weights)[self.stratum]
        fitted = shares * self.totals[self.stratum]
        means = np.zeros((len(self.totals), len(values)))
        np.add.at(means, self.stratum, shares[:, None] * self.design)
        centred = self.design - means[self.stratum]
        gradient = (fitted - self.deaths) @ self.design + (values - self.mean) / self.sd**2
        return gradient, centred.T @ (fitted[:, None] * centred) + np.diag(self.sd**-2)

    def mode(self) -> np.ndarray:
        return optimize.minimize(
            lambda values: -self.log_density(values[None])[0],
            self.mean,
            method="trust-exact",
            jac=lambda values: self._slopes(values)[0],
            hess=lambda values: self._slopes(values)[1],
        ).x

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By Metropolis-Hastings, with independent proposals from the normal at the mode."""
        mode = self.mode()
        noise = rng.standard_normal((count, len(mode)))
        root = linalg.cholesky(self._slopes(mode)[1])
        proposals = mode + linalg.solve_triangular(root, noise.T).T
        log_weights = self.log_density(proposals) + 0.5 * (noise**2).sum(axis=1)
        kept = np.zeros(count, dtype=int)
        for n, luck in enumerate(np.log(rng.random(count - 1)), 1):
            is_accepted = luck < log_weights[n] - log_weights[kept[n - 1]]
            kept[n] = n if is_accepted else kept[n - 1]
        return proposals[kept]
