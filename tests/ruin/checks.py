"""What the tests of ruin share."""

import math

import numpy as np
from numpy.testing import assert_allclose


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def assert_honest(result, exact, rtol=1e-3):
    """The probability is accurate and within its own error, to the ten digits of an oracle."""
    assert np.all(result.ok), result.status
    assert_allclose(result.probability, exact, rtol, 1e-20)
    miss = np.abs(np.asarray(result.probability, float) - exact)
    assert np.all(miss <= np.asarray(result.error) + 1e-10 * np.asarray(exact))
