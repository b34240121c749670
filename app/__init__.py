"""Bayesian mortality forecasting for actuaries and demographers.

The names below are the public interface. Each loads on first use, so that importing the package
costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    pass

_HOMES = {
    "data.errors": ("InputError", "UnsupportedDataError", "DataWarning", "SamplingWarning"),
    "data.reader": ("read",),
    "models.adaptive_reversion": ("AdaptiveReversion",),
    "models.ar_arch": ("ARArch",),
    "models.cbd": ("CBD",),
    "models.common_age_effect": ("CommonAgeEffect",),
    "models.example": ("example",),
    "models.gaussian_ar": ("GaussianAR",),
    "models.gumbel_ar": ("GumbelAR",),
    "models.lee_carter": ("LeeCarter",),
    "models.li_lee": ("LiLee",),
    "models.minimum_reversion": ("MinimumReversion",),
    "models.priors": ("Prior",),
    "inference.actuarial": (
        "life_expectancy",
        "cohort_rates",
        "survival",
        "death_probabilities",
        "improvement_rates",
    ),
    "inference.annuities": ("annuity",),
    "inference.summaries": ("quantiles", "quantile_table", "save_paths", "save_qx_tables"),
    "inference.backtests": ("backtest",),
    "inference.backtest_result": ("Backtest",),
    "inference.calibration": ("calibrate",),
    "inference.comparison": ("compare",),
    "inference.estimation": ("estimate",),
    "inference.estimators.result": ("Estimate",),
    "inference.fit": ("Fit",),
    "inference.forecasts": ("forecast",),
    "inference.pointwise": ("log_likelihood", "replicate"),
    "inference.sampling": ("sample",),
    "inference.storage": ("load",),
    "reports.report": ("report",),
}
_MODULES = {"plot": "reports.plot"}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = [*_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
