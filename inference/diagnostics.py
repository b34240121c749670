"""How well a posterior was sampled, in numbers and in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.convergence import convergence

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
_MOST_IRREVERSIBLE = 0.2  # of the paths


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The worst R-hat and effective sample sizes over all parameters, and the divergences.

    Attributes:
        table: The worst ``rhat``, ``ess_bulk`` and ``ess_tail`` within each variable.
        irreversible: How many of the fast sampler's paths ended early, on a step taken in parts
            that the way back would not take. That costs distance, and biases nothing.
    """

    table: pd.DataFrame
    divergences: int
    chains: int
    draws: int
    irreversible: int = 0

    @classmethod
    def of(cls, table: pd.DataFrame, stats: xr.Dataset) -> Diagnostics:
        """With the counts of a fit's ``sample_stats``."""
        irreversible = int(stats["irreversible"].sum()) if "irreversible" in stats else 0
        sizes = stats.sizes["chain"], stats.sizes["draw"]
        return cls(table, int(stats["diverging"].sum()), *sizes, irreversible)

    @property
    def max_rhat(self) -> float:
        return float(self.table["rhat"].max(skipna=False))

    @property
    def min_ess_bulk(self) -> float:
        return float(self.table["ess_bulk"].min(skipna=False))

    @property
    def min_ess_tail(self) -> float:
        return float(self.table["ess_tail"].min(skipna=False))

    @property
    def has_converged(self) -> bool:
        """Whether R-hat and both effective sample sizes pass."""
        enough = self.min_ess_bulk >= SMALLEST_ESS and self.min_ess_tail >= SMALLEST_ESS
        return self.max_rhat <= LARGEST_RHAT and enough

    @property
    def problems(self) -> list[str]:
        """What is wrong and what to do about it; empty if nothing is."""
        if self.table.isna().any(axis=None):
            return ["There are too few draws to judge the sampling. Take 1,000 or more."]
        problems, ess = [], self.table[["ess_bulk", "ess_tail"]].min(axis=1)
        if self.divergences:
            problems.append(
                f"{self.divergences} of {self.chains * self.draws} draws diverged, so part of the "
                "posterior may be missing. Sample again with target_accept=0.99; if they remain, "
                "the data say too little for this model: simplify it or tighten its priors."
            )
        if self.irreversible > _MOST_IRREVERSIBLE * self.chains * self.draws:
            problems.append(
                f"{self.irreversible} of {self.chains * self.draws} paths ended on a step that "
                "could not be reversed, so the posterior has stiff places that the chains may "
                "seldom reach. Sample again with target_accept=0.95."
            )
        if self.max_rhat > LARGEST_RHAT:
            problems.append(
                f"The chains disagree on {self.table['rhat'].idxmax()}: R-hat is "
                f"{self.max_rhat:.3f}, above {LARGEST_RHAT}. Take more draws and tuning steps; "
                "if it stays high, do not use this fit."
            )
        if ess.min() < SMALLEST_ESS:
            problems.append(
                f"The draws of {ess.idxmin()} are worth only {ess.min():.0f} independent ones, "
                f"below {SMALLEST_ESS}, so its intervals are rough. Take more draws."
            )
        if self.chains == 1:
            problems.append("One chain cannot show that it missed a mode. Run four.")
        return problems

    def to_dict(self) -> dict[str, float | None]:
        """The four headline numbers, for JSON."""
        names = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences")
        return {k: getattr(self, k) if np.isfinite(getattr(self, k)) else None for k in names}

    def __repr__(self) -> str:
        numbers = (
            f"R-hat at most {self.max_rhat:.3f}, bulk ESS at least {self.min_ess_bulk:.0f}, "
            f"tail ESS at least {self.min_ess_tail:.0f}, {self.divergences} divergences."
        )
        if self.irreversible:
            share = self.irreversible / (self.chains * self.draws)
            numbers += f" {share:.1%} of paths ended on an irreversible step."
        return " ".join([numbers, *(self.problems or ["The sampling is sound."])])


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Diagnostics:
    """Judge every parameter that the model does not fix, as it does alpha at the reference age."""
    chains, draws, rows = posterior.sizes["chain"], posterior.sizes["draw"], {}
    for name, variable in posterior.items():
        if not variable.size:
            continue
        values = variable.to_numpy().reshape(chains, draws, -1)
        is_fixed = np.ptp(values, axis=(0, 1)) == 0
        # A whole variable that never moves is a stuck sampler, not a constraint.
        numbers = convergence(values)[~is_fixed | is_fixed.all()]
        rows[name] = (numbers[:, 0].max(), *numbers[:, 1:].min(axis=0))
    table = pd.DataFrame(rows, index=["rhat", "ess_bulk", "ess_tail"]).T.rename_axis("variable")
    return Diagnostics.of(table, sample_stats)
