"""What the recommended model takes from the 20 populations of the standard backtest, to 2019.

``make priors`` prints these numbers, and results/build/learning.py has the method.
"""

from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors

PACE_AGES = (0, 10, 25, 40, 55, 65, 75, 85, 95, 110)
PACE = (-0.0288, -0.0322, -0.0217, -0.0205, -0.0167, -0.0188, -0.0216, -0.0162, -0.0075, 0.0)
COHORT_SD = (0.0044, 0.0147)
PRIORS = Priors(
    drift="Normal(-0.015, 0.0075)",
    drift_sigma=("LogNormal(-5.03, 0.23)", POSITIVE),
    departure_sigma=("LogNormal(-5.37, 0.23)", POSITIVE),
    damping=("Beta(1662, 338)", UNIT),
    common_passing_sd=("LogNormal(-4.03, 0.34)", POSITIVE),
    passing_sd=("LogNormal(-4.38, 0.34)", POSITIVE),
    dispersion=("LogNormal(-4.59, 0.71)", POSITIVE),
)
