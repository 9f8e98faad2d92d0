import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import competition, plots
from jaxprem.sweeps import Sweep
from tests.competition.oracle import TIMES, table_1
from tests.rules import stack


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_paths_are_drawn_in_the_order_of_time():
    solution = competition.solve(table_1(), TIMES[::-1])
    for plot, name in [
        (plots.competition_premium, "relative_premium"),
        (plots.competition_adjoint, "adjoint"),
        (plots.competition_book, "income"),
    ]:
        assert_allclose(plot(solution).lines[0].get_data(), [TIMES, getattr(solution, name)[::-1]])
    lines = plots.competition_rule(solution, [0.8, 1.25]).lines
    assert_allclose([line.get_ydata()[-1] for line in lines], [0.835, 0.835])


def test_simulated_paths():
    solution = competition.solve(table_1(), TIMES)
    simulation = competition.simulate(table_1(), solution, jax.random.key(0), 4096, keep=3)
    assert len(plots.competition_paths(simulation, "price").lines) == 3
    with pytest.raises(ValueError, match="It has"):
        plots.competition_paths(simulation, "profit")


def test_the_map_names_the_regimes_that_it_shows():
    axes = {"loss_ratio": np.array([0.4, 0.67]), "lapse_rate": np.array([0.4, 1])}

    def row(ratio):
        models = (table_1(loss_ratio=ratio, lapse_rate=rate) for rate in axes["lapse_rate"])
        return stack([competition.solve(model, TIMES) for model in models])

    found = stack([row(ratio) for ratio in axes["loss_ratio"]])
    swept = Sweep(found, tuple(axes), tuple(axes.values()), True, status=found.status)
    names = [text.get_text() for text in plots.competition_regimes(swept).get_legend().texts]
    assert names == ["withdrawal", "growth, loss-leading"]
