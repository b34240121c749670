import numpy as np
import pytest
from scipy import stats

from bayesmort.models.distributions.gamma_noise import multiply_by_gamma

SHAPE = 400, 25, 20


def drawn(variance, first_row=0):
    values, rows = np.ones(SHAPE), first_row + np.arange(SHAPE[0], dtype=np.uint64)
    cells = np.arange(SHAPE[1] * SHAPE[2], dtype=np.uint64).reshape(SHAPE[1:])
    multiply_by_gamma(values, np.full(SHAPE[::2], variance), rows, cells)
    return values


@pytest.mark.parametrize("variance", [1e-10, 1e-3, 0.3, 1.0, 4.0])
def test_the_noise_is_gamma_with_mean_1(variance):
    law = stats.gamma(1 / variance, scale=variance)
    assert stats.kstest(drawn(variance).ravel(), law.cdf).pvalue > 1e-3


def test_neighbouring_keys_give_unrelated_noise():
    z = (drawn(0.01) - 1) / 0.1
    for values in (z, z * z - 1):
        for axis in range(3):
            products = values * np.roll(values, 1, axis)
            assert abs(products.mean()) < 4 * products.std() / products.size**0.5


def test_a_number_depends_on_its_keys_alone():
    assert np.array_equal(drawn(0.5)[7:], drawn(0.5, first_row=7)[:-7])
