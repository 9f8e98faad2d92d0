from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import deductible, plots
from tests.deductible import oracle
from tests.deductible.markets import LISTED

DEDUCTIBLES = [0, 1000, 2000]
X1, X2 = oracle.listed_moments(LISTED)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def middles(ax):
    assert ax.get_xlabel() == "Deductible"
    return [line.get_ydata()[1] for line in ax.lines]


def test_moments(ax):
    assert_allclose(middles(plots.deductible_moments(LISTED, DEDUCTIBLES, ax)), [X1, X2])
    with pytest.raises(ValueError, match="at least two numbers"):
        plots.deductible_moments(LISTED, 5, ax)


def test_reservation_prices(ax):
    plots.deductible_reservation_prices(LISTED, DEDUCTIBLES, [(1, 0), (2, 1)], ax)
    assert_allclose(middles(ax), [X1, 2 * X1 + 1e-3 * X2])


def test_premiums(ax):
    best = deductible.solve(LISTED)
    plots.deductible_premiums(LISTED, DEDUCTIBLES, ax)
    assert_allclose(middles(ax), [best.premium, best.drift_premium])


@pytest.mark.parametrize("name", ["drift", "ruin_ratio"])
def test_contours(ax, name):
    getattr(plots, f"deductible_{name}")(LISTED, DEDUCTIBLES, np.linspace(0, 2e4, 30), ax)
    assert ax.collections[0].levels[-1] >= 0.99 * getattr(deductible.solve(LISTED), name) > 0


def test_frontier(ax):
    along = deductible.frontier(LISTED, 9)
    assert_allclose(plots.deductible_frontier(along, ax).lines[0].get_ydata(), along.drift)
    with pytest.raises(ValueError, match="UNBOUNDED"):
        plots.deductible_frontier(deductible.frontier(replace(LISTED, liability=0), 9), ax)
