"""A user's own utility: with kinks, with several peaks, or with weights to train."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem import stopping
from tests.stopping.exact import on_a_dense_grid

RATE = 0.4
TABLES = {  # capitals and their utilities
    "capped": ([0, 1, 2, 3.3, 4, 5, 6], [0, 0.3, 0.6, 0.99, 0.99, 0.99, 0.99]),
    "convex": ([0, 1, 2, 3.11, 4.07, 5, 6], [0.1, 0.1, 0.15, 0.3, 0.6, 1.1, 2]),
    "two peaks": ([0, 2, 2.51, 2.9, 3.412, 4, 6], [0.2, 0.55, 0.62, 0.56, 0.72, 0.6, 0.5]),
    "spike": ([0, 1, 3.002, 3.008, 3.014, 5, 6], [0, 0.1, 0.3, 0.9, 0.3, 0.5, 0.6]),
}


class Table(eqx.Module):
    capitals: jax.Array
    utilities: jax.Array

    def __call__(self, capital):
        return jnp.interp(capital, self.capitals, self.utilities)


def model(utility, capital=2):
    if isinstance(utility, str):
        utility = Table(*jnp.array(TABLES[utility]))
    return stopping.Model(capital, 1, 4, dist.Exponential(RATE), dist.Exponential(1), utility)


def solve(name):
    return stopping.solve(model(name), nodes=1024, steps=1024, tolerance=3e-3)


def dense(name):
    return on_a_dense_grid(lambda u: np.interp(u, *TABLES[name]), 2, 4, RATE)


@pytest.mark.parametrize("name", ["capped", "convex", "two peaks"])
def test_kinks_and_peaks_are_within_the_error(name):
    solution = solve(name)
    assert solution.ok
    assert abs(solution.value - dense(name)) <= solution.error


def test_a_peak_between_the_points_of_every_grid_is_not_ok():
    blind = stopping.solve(model("spike"), nodes=128, steps=128, tolerance=10)
    assert 0.3 * blind.value < dense("spike") - blind.value <= blind.error
    assert stopping.solve(model("spike"), nodes=128, steps=128).status == jp.Status.TOO_SMALL


def test_a_utility_that_is_steep_only_at_zero_needs_no_finer_grid():
    own, ours = (stopping.solve(model(g)) for g in (jnp.sqrt, stopping.PowerUtility(0.5)))
    assert own.steps == ours.steps
    assert_allclose(own.value, ours.value, rtol=1e-12, equal_nan=False)


def test_the_rule_aims_at_a_peak_and_never_between_two():
    """Near the horizon the higher peak is out of reach, and the lower must do."""
    solution = solve("two peaks")
    assert_allclose(solution.wait(np.full(2000, 2.3), 0), 3.412 - 2.3, atol=0.01)
    times = np.linspace(2.5, 3.7, 2000)
    aims = 2.3 + np.asarray(solution.wait(np.full(2000, 2.3), times))
    lower, higher = np.abs(aims - 2.51) < 0.01, aims > 3.1
    assert lower[-1]
    assert higher[0]
    assert (lower | higher).all()


def test_the_look_ahead_rule_stops_at_the_first_kink():
    """The utility falls for a fortieth of one of the search's steps."""
    capitals, utilities = [0, 1, 2.71, 2.7115, 2.713, 5, 6], [0, 1, 2.71, 2.7, 2.713, 5, 6]
    table = Table(*jnp.array([capitals, utilities], float))
    wait, (d_model, d_capital) = jax.value_and_grad(stopping.look_ahead_wait, (0, 1))(
        model(table), 2.0, 0.0
    )
    assert_allclose([wait, d_capital, d_model.premium_rate], [0.71, -1, -0.71], rtol=1e-6)
    assert_allclose(d_model.utility.capitals, np.eye(7)[2], atol=1e-6)


def test_the_generator_integrates_over_kinks():
    capitals, utilities = TABLES["two peaks"]

    def left(claim):
        return np.interp(3.7 - claim, capitals, utilities) * np.exp(-claim)

    after = quad(left, 0, 3.7, points=3.7 - np.array(capitals[1:5]))[0]
    expected = -0.12 / 0.588 + RATE * (after - left(0))
    assert_allclose(stopping.generator(model("two peaks"), 3.7, 0), expected, rtol=1e-5)


def test_a_network_is_trained_through_the_solver():
    network = eqx.nn.MLP("scalar", "scalar", 3, 1, jnp.tanh, jax.nn.softplus, key=jax.random.key(3))
    start = model(network)

    def value(model):
        return stopping.solve(model, nodes=64, steps=64, tolerance=0.1).value

    gradient = jax.grad(value)(start).utility
    assert sum(x.size for x in jax.tree.leaves(gradient)) == 10

    def stepped(size):
        utility = jax.tree.map(lambda x, dx: x + size * dx, start.utility, gradient)
        return value(eqx.tree_at(lambda model: model.utility, start, utility))

    square = sum((x**2).sum() for x in jax.tree.leaves(gradient))
    assert square > 0.01
    assert_allclose((stepped(1e-6) - stepped(-1e-6)) / 2e-6, square, rtol=1e-6)
