import numpy as np
import pytensor.tensor as pt
import pytest

from bayesmort.inference.graphs import interpret
from bayesmort.inference.samplers.fast.field_kernel import fuse_field
from bayesmort.models.distributions.random_field import Lags, RandomField


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize("noise", ["gaussian", "student-t"])
@pytest.mark.parametrize(
    "lags", [("1,1", "1,0;0,1"), ("2,0;-3,1;1,2", "-1,1;4,3"), ("none", "0,1"), ("0,1", "none")]
)
def test_the_kernel_equals_the_plain_density_in_value_and_gradient(lags, noise, is_shared):
    rng, (mean_lags, variance_lags) = np.random.default_rng(0), map(Lags, lags)
    counted = (rng.random((11, 7)) > 0.15).astype(float)
    value = pt.as_tensor(rng.normal(-0.02, 0.05, counted.shape) * counted)
    free = [pt.dscalar(), pt.dvector(), pt.dscalar(), pt.dvector(), pt.dscalar(), pt.dscalar()]
    nu = free[4] if noise == "student-t" else pt.constant(np.float64(np.inf))
    correlation = free[5] if is_shared else pt.constant(np.float64(0))
    inputs = [
        *free[:4],
        nu,
        correlation,
        *map(pt.as_tensor, (counted, mean_lags.array, variance_lags.array)),
    ]
    point = [
        -0.01,
        rng.normal(0, 0.4, len(mean_lags)),
        1e-3,
        rng.random(len(variance_lags)),
        4.5,
        0.3,
    ]
    results = []
    for total in RandomField.logp(value, *inputs).sum(), fuse_field(value, *inputs):
        gradient = pt.grad(total, free, disconnected_inputs="ignore")
        results.append(np.hstack(interpret(free, [total, *gradient])(*point)))
    np.testing.assert_allclose(results[1], results[0], rtol=1e-10)


@pytest.mark.parametrize(
    ("alpha0", "alpha", "nu"),
    [(0, 0.1, np.inf), (np.inf, 0.1, np.inf), (1, np.inf, np.inf), (1, np.inf, 5), (1, 0.1, 2)],
)
def test_values_that_warm_up_can_reach_have_no_density(alpha0, alpha, nu):
    lag, field = np.array([[0, 1]]), np.ones((3, 2))
    inputs = (0.0, np.zeros(1), alpha0, np.array([alpha]), nu, 0.0, field, lag, lag)
    assert interpret([], [fuse_field(field, *inputs)])() == [-np.inf]
