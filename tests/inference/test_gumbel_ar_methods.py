from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort.inference.estimators.record  # noqa: F401
from bayesmort.data.errors import InputError
from bayesmort.inference.estimators.result import estimator
from bayesmort.inference.methods import gumbel_ar
from bayesmort.models.gaussian_ar import GaussianAR
from bayesmort.models.gumbel_ar import GumbelAR

TRUTH = {"alpha": 0.5, "mu": 70.0, "sigma": 0.3, "slope": 0.1}


def at_truth(model, years=50, **changes):
    """An estimate that holds the parameters from which its data were drawn."""
    truth, t = TRUTH | changes, np.arange(1.0, years + 1)
    record = model.series.draw(np.random.default_rng(0), *truth.values(), t)
    data = xr.Dataset({"e0": ("year", record)}, {"year": 1700 + t.astype(int)})
    return replace(estimator(model, model.prepare(data)), parameters=xr.Dataset(truth))


def test_holders_and_their_leads():
    e0 = [[70, 71.0, 72], [70.5, 70.75, 71], [np.nan, 60, 73.5]]
    coords = {"population": ["A", "B", "C"], "year": [2000, 2001, 2002]}
    table = gumbel_ar.record_holders(xr.Dataset({"e0": (tuple(coords), e0)}, coords))
    assert table.to_dict("list") == {
        "record": [70.5, 71, 73.5],
        "holder": ["B", "A", "C"],
        "lead": [0.5, 0.25, 1.5],
        "populations": [2, 3, 3],
    }


def test_the_line_is_the_gumbel_mean():
    line = gumbel_ar.residuals(at_truth(GumbelAR()))["line"]
    np.testing.assert_allclose(line, 70 + 0.3 * np.euler_gamma + 0.1 * np.arange(1, 51))


def test_autocorrelations_are_the_textbook_ones():
    result = at_truth(GumbelAR())
    x = gumbel_ar.residuals(result)["x"].to_numpy()
    x = x - x.mean()
    r1, r2 = (x[k:] @ x[:-k] / (x @ x) for k in (1, 2))
    table = gumbel_ar.autocorrelations(result, lags=2)
    np.testing.assert_allclose(table["acf"], [r1, r2])
    np.testing.assert_allclose(table["pacf"], [r1, (r2 - r1**2) / (1 - r1**2)])


def test_the_gaussian_conditional_law_is_normal():
    table = gumbel_ar.conditional_distribution(at_truth(GaussianAR()), previous=76, ahead=2)
    law = stats.norm(70 + 0.1 * 52 + 0.25 * (76 - 75), 0.3 * np.sqrt(1.25))
    np.testing.assert_allclose(table["density"], law.pdf(table.index), atol=1e-4)
    np.testing.assert_allclose(table["cdf"], law.cdf(table.index), atol=1e-4)


def test_the_gumbel_conditional_law_at_one_half_is_levy():
    table = gumbel_ar.conditional_distribution(at_truth(GumbelAR()), previous=75)
    s = np.exp((table.index - 75.1) / (0.5 * 0.3))
    np.testing.assert_allclose(table["cdf"], stats.levy(scale=0.5).cdf(s), atol=1e-4)


def test_a_fit_averages_the_laws_of_its_draws():
    result = at_truth(GaussianAR(), alpha=0.0)
    draws = result.parameters.expand_dims(sample=2).assign(mu=("sample", [70, 71]))
    fit = SimpleNamespace(model=result.model, data=result.data, draws=lambda: draws)
    table = gumbel_ar.conditional_distribution(fit)
    expected = stats.norm([[75.1], [76.1]], 0.3).cdf(table.index).mean(axis=0)
    np.testing.assert_allclose(table["cdf"], expected, atol=1e-4)


def test_marginal_plots_use_the_gumbel_law():
    result, law = at_truth(GumbelAR()), stats.gumbel_r(70, 0.3)
    table, marginal = gumbel_ar.qq_pp(result), gumbel_ar.marginal_distribution(result)
    np.testing.assert_allclose(table["quantile"], law.ppf(table["empirical"]), atol=1e-4)
    np.testing.assert_allclose(table["probability"], law.cdf(table["observed"]), atol=1e-4)
    np.testing.assert_allclose(marginal["density"], law.pdf(marginal.index), atol=1e-4)


@pytest.mark.parametrize("alpha", [0.3, 0.97])
def test_conditional_probabilities_are_uniform_for_the_true_model_alone(alpha):
    result = at_truth(GumbelAR(), 350, alpha=alpha)
    p_values = [
        stats.kstest(gumbel_ar.qq_pp(each, conditional=True)["probability"], "uniform").pvalue
        for each in (result, replace(result, model=GaussianAR()))
    ]
    assert p_values[0] > 0.001 > p_values[1]


def test_passage_without_memory_is_a_product_of_gumbel_probabilities():
    result = at_truth(GumbelAR(estimator="mle"), alpha=0.0)
    below = stats.gumbel_r.cdf(78, 70 + 0.1 * np.arange(51, 91), 0.3)
    table = gumbel_ar.passage(result, 78, horizon=40, seed=1)
    np.testing.assert_allclose(table["above"], 1 - below, atol=0.015)
    np.testing.assert_allclose(table["passed"], 1 - below.cumprod(), atol=0.015)
    np.testing.assert_allclose(table["first"].cumsum(), table["passed"])
    median = 1751 + np.argmax(below.cumprod() <= 0.5)
    assert gumbel_ar.passage_year(result, 78, [0.5], seed=1).item() == median


def test_levels_already_passed_and_out_of_reach():
    result = at_truth(GumbelAR())
    year = 1701 + np.argmax(result.data["record"].values > 73)
    assert gumbel_ar.passage_year(result, 73, draws=100).tolist() == [year] * 3
    assert gumbel_ar.passage_year(result, 200, draws=100).isna().all()


def test_anything_but_a_model_of_the_record_is_refused():
    with pytest.raises(InputError, match="a fit of gumbel-ar or gaussian-ar, not Dataset"):
        gumbel_ar.residuals(xr.Dataset())
