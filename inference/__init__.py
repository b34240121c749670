"""Point estimates, sampling, saved fits, comparison, forecasts and backtests."""

import bayesmort.models  # noqa: F401  # it finds PyTensor a cache, so it must come before PyMC
