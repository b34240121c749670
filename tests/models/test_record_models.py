import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pytensor.compile.mode import Mode
from scipy import integrate, stats

from bayesmort.data.errors import DataWarning, UnsupportedDataError
from bayesmort.models.gaussian_ar import GaussianAR, GaussianSeries
from bayesmort.models.gumbel_ar import GumbelAR, GumbelSeries

PYTHON = Mode("py", None)
TRUTH = {"alpha": 0.6, "mu": 70.0, "sigma": 0.3, "slope": 0.2}


def panel(years=30):
    values = 70 + 0.2 * np.arange(years) + np.random.default_rng(0).normal(0, 0.3, (2, years))
    coords = {"population": ["A", "B"], "year": 1980 + np.arange(years)}
    return xr.Dataset({"e0": (("population", "year"), values)}, coords)


def logp(series, values, t):
    graph = series.logp(np.array(values), *TRUTH.values(), np.array(t, float))
    return graph.eval(mode=PYTHON)


def test_gaussian_series_with_gaps_is_the_multivariate_normal():
    t = np.array([1, 2, 3, 7, 8, 10])
    values = 70 + 0.2 * t + np.array([0.1, -0.3, 0.2, 0.5, 0.0, -0.4])
    covariance = 0.3**2 / (1 - 0.6**2) * 0.6 ** np.abs(t[:, None] - t)
    expected = stats.multivariate_normal.logpdf(values, 70 + 0.2 * t, covariance)
    assert logp(GaussianSeries, values, t).sum() == pytest.approx(expected)


def test_the_first_year_is_gumbel():
    first = logp(GumbelSeries, [70.5, 70.6], [1, 2])[0]
    assert first == pytest.approx(stats.gumbel_r.logpdf(70.5, 70.2, 0.3))


def test_a_gap_is_the_missing_year_integrated_out():
    middle = np.linspace(68, 74, 601)
    values = np.column_stack([np.full(601, 70.5), middle, np.full(601, 70.9)])
    # The series are laid end to end, so far apart that they are independent.
    t = 1000.0 * np.arange(601)[:, None] + [1, 2, 3]
    terms = logp(GumbelSeries, (values + 0.2 * (t - [1, 2, 3])).ravel(), t.ravel())
    joint = integrate.simpson(np.exp(terms.reshape(601, 3).sum(axis=1)), x=middle)
    assert logp(GumbelSeries, [70.5, 70.9], [1, 3]).sum() == pytest.approx(np.log(joint), abs=1e-6)


@pytest.mark.parametrize(
    ("series", "marginal"),
    [(GumbelSeries, stats.gumbel_r(70, 0.3)), (GaussianSeries, stats.norm(70, 0.3 / 0.8))],
)
def test_draws_keep_the_marginal_and_the_autocorrelation_over_gaps(series, marginal):
    rng, t = np.random.default_rng(2), np.array([1.0, 2, 5])
    draws = np.array([series.draw(rng, *TRUTH.values(), t) for _ in range(3000)]) - 0.2 * t
    assert all(stats.kstest(column, marginal.cdf).pvalue > 0.01 for column in draws.T)
    np.testing.assert_allclose(np.corrcoef(draws.T)[1], [0.6, 1, 0.6**3], atol=0.06)


@pytest.mark.parametrize(("model", "shift"), [(GumbelAR(), np.euler_gamma), (GaussianAR(), 0)])
def test_forecasts_return_from_the_last_record_to_the_line(model, shift):
    data = model.prepare(panel())
    posterior = xr.Dataset(TRUTH).expand_dims(sample=20_000)
    paths = model.simulate(posterior, data, 5, np.random.default_rng(3))
    ahead, level = np.arange(1, 6), 70 + 0.3 * shift
    gap = data["record"].values[-1] - level - 0.2 * 30
    expected = level + 0.2 * (30 + ahead) + 0.6**ahead * gap
    np.testing.assert_allclose(paths["e0"].mean("sample"), expected, atol=0.01)
    assert paths["year"].values.tolist() == [2010, 2011, 2012, 2013, 2014]


def test_the_record_at_65_is_not_called_e0():
    model = GumbelAR(age=65)
    data = model.prepare(panel().rename(e0="ex").assign_attrs(age=65))
    paths = model.simulate(
        xr.Dataset(TRUTH).expand_dims(sample=2), data, 1, np.random.default_rng()
    )
    assert list(paths) == ["record"]


@pytest.mark.parametrize("model", [GumbelAR(), GaussianAR()])
def test_predictive_draws_are_whole_series_over_the_observed_years(model):
    data = panel().drop_sel(year=[1990, 1991])
    with pytest.warns(DataWarning, match="no value for 1990"):
        data = model.prepare(data)
    with model.build(data):
        prior = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs={"mode": PYTHON})
    draws = prior["prior_predictive"]["record"]
    assert np.isfinite(draws).all()
    assert draws["year"].equals(model.observations(data)["year"])
    assert draws.sizes["year"] == 28


def test_too_few_years_are_refused_with_the_number_needed():
    with pytest.raises(UnsupportedDataError, match="at least 10 years, and the data have 6"):
        GumbelAR().prepare(panel(6))
