"""Bayesian mortality forecasting for actuaries and demographers."""
