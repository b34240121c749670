import numpy as np
import pymc as pm
import pytest
from scipy import signal, stats

import bayesmort as bm
from bayesmort.models.distributions.gaussian import Gaussian, whitener_of
from bayesmort.models.terms.generations import Generations

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")


def test_the_gaussian_law_is_scipys():
    covariance, value = Generations("g", smooth=0.1, rough=0.2).covariance(4), np.arange(4.0)
    with pm.Model():
        rv = Gaussian.create("x", np.ones(4), whitener_of(covariance))
    expected = stats.multivariate_normal(np.ones(4), covariance).logpdf(value)
    assert pm.logp(rv, value).sum().eval(mode="FAST_COMPILE") == pytest.approx(expected)


def test_the_cohort_effect_has_the_covariance_of_its_recursion():
    law = Generations("gamma", smooth=0.004, rough=0.015)
    impulse = np.eye(1, 2000)[0]
    response = signal.lfilter([law.smooth], [1, -2 * law.memory, law.memory**2], impulse)
    expected = [
        response[lag:] @ response[: 2000 - lag] + law.rough**2 * (lag == 0) for lag in range(40)
    ]
    np.testing.assert_allclose(law.covariance(40)[0], expected)


def test_cohorts_are_on_for_single_ages_and_off_for_bands(small_panel):
    bands = small_panel.isel(age=slice(None, None, 5))
    bands = bands.assign_coords(age_width=5 * bands["age_width"])
    assert "gamma" in bm.AdaptiveReversion().build(small_panel).named_vars
    assert "gamma" not in bm.AdaptiveReversion().build(bands).named_vars
    with pytest.raises(bm.InputError, match="needs single ages"):
        bm.AdaptiveReversion(cohort=True).build(bands)


def test_priors_keep_their_former_names():
    model = bm.AdaptiveReversion(priors={"sigma": "LogNormal(-3, 1)"})
    assert model.priors["passing_sd"] == bm.Prior("LogNormal", -3, 1)
    with pytest.warns(bm.DataWarning, match="no parameter fine_damping"):
        assert bm.AdaptiveReversion(priors={"fine_damping": "Beta(2, 2)"}) == bm.AdaptiveReversion()


def test_swedish_mens_median_rates_rise_with_age_fifty_years_out(hmd, sample_quietly):
    data = bm.read(hmd, sex="male", populations=["SWE"], ages=(25, 110), years=(1990, 2023))
    fit = sample_quietly("adaptive-reversion", data, chains=1, tune=60, draws=300)
    with pytest.warns(bm.DataWarning):
        paths = bm.forecast(fit, 50).isel(year=[-1])
    for rates in (paths["rate"], bm.death_rates(paths)):
        assert (rates.median("sample").sel(age=slice(35, None)).diff("age") > 0).all()
