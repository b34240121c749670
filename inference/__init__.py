"""Point estimates, sampling, saved fits, comparison, forecasts and backtests."""
