"""The machinery of kernels, on a model small enough to check by eye."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import numerics as nm
from jaxprem.numerics import Status
from tests import rules


class Toy(nm.Sized):
    sizes: ClassVar = {"terms": nm.Size(4, 8, 64)}
    length: nm.Real = nm.parameter(nm.POSITIVE)
    ratio: nm.Real = nm.parameter(nm.REAL, default=0.5)

    def needs(self):
        return {"terms": self.length}


class Answer(nm.Result):
    value: jax.Array = nm.infinite_if_unbounded()
    whole: jax.Array
    terms: jax.Array = nm.diagnostic()


@nm.kernel()
def _solve(model, terms):
    status = nm.first_failure(
        (model.ratio >= 1, Status.UNBOUNDED), (model.length > terms, Status.TOO_SMALL)
    )
    value = jnp.sqrt(model.length * (1 + model.ratio) / (1 - model.ratio))
    return Answer(value, jnp.int32(7), jnp.int32(terms), status=status)


def solve(model, terms=None):
    return _solve(model, nm.choose_size(model, "terms", terms))


def test_failures_are_blank_and_isolated():
    bad = {2.0: Status.UNBOUNDED, np.nan: Status.INVALID_INPUT, -3.0: Status.NOT_CONVERGED}
    rules.assert_failure_is_isolated(solve, lambda r: r.value, Toy(3), "ratio", bad, "length")
    failed = solve(Toy(3, 2))
    assert (failed.value, failed.whole, failed.terms) == (np.inf, -1, 4)


@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
def test_the_derivative_of_a_failure_is_nan(transform):
    assert np.isnan(transform(lambda m: solve(m).value)(Toy(3, 2)).length)


def test_sizes():
    assert solve(Toy(20)).terms == 32
    assert jax.jit(lambda: solve(Toy(20)))().terms == 32
    assert jax.jit(solve)(Toy(20)).status == Status.TOO_SMALL
    assert jax.jit(solve)(nm.reserve_sizes(Toy(20), nm.sizes_needed(Toy(20)))).ok
    rules.assert_gradient(lambda m: solve(m).value, Toy(20))
    rules.assert_transformable(lambda m: solve(m).value, Toy(20), "length")
    with pytest.raises(ValueError, match="needs terms = 65; the limit is 64"):
        solve(Toy(65))


def test_plain_numbers_put_into_a_model_do_not_recompile():
    solve(Toy(3))
    with rules.no_compilation():
        assert solve(eqx.tree_at(lambda m: m.length, Toy(3), 2)).ok


def test_a_batch_outside_vmap_is_refused():
    with pytest.raises(ValueError, match="one number"):
        solve(rules.stack([Toy(1), Toy(2)]))


def test_functions_keep_what_they_close_over_differentiable():
    @nm.kernel()
    def apply(fn, x):
        return nm.elementwise(fn, x).sum()

    x = jnp.arange(3.0)
    assert jax.grad(lambda a: apply(nm.as_module("f", lambda u: a * u), x))(2.0) == 3
    with pytest.raises(ValueError, match=r"jax\.numpy"):
        nm.as_module("f", np.exp)


def test_roots():
    def cube_root(a):
        return nm.find_root(lambda x: x**3 - a, jnp.zeros_like(a), jnp.full_like(a, 100))[0]

    a = jnp.array([1e-3, 2.0, 9e5])
    assert_allclose(cube_root(a), np.cbrt(a), rtol=1e-14)
    assert_allclose(jax.hessian(cube_root)(jnp.asarray(8.0)), -2 / 9 / 32)


def test_minimize_differentiates_the_minimiser():
    def best(a):
        def valley(x):
            return (a - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2

        return nm.minimize(valley, jnp.array([-1.2, 1.0])).point

    point, slope = jax.jit(lambda a: jax.jvp(best, (a,), (1.0,)))(2.0)
    assert_allclose([point, slope], [[2, 4], [1, 4]], rtol=1e-9)


def test_monte_carlo_does_not_depend_on_its_chunks():
    def draw(key):
        x = 1e6 + jax.random.normal(key)
        return x, {"x": x}

    result = nm.monte_carlo(draw, jax.random.key(0), 1000, keep=1000, chunk=300)
    assert_allclose(result.mean, np.mean(result.paths["x"]), rtol=1e-14)
    assert_allclose(result.stderr, np.std(result.paths["x"], ddof=1) / 1000**0.5, rtol=1e-9)


def test_a_gradient_traces_a_kernel_once_and_keeps_full_precision():
    traces = []

    @nm.kernel(x=nm.REAL)
    def square(x):
        traces.append(x)
        return x @ x

    text = jax.jit(jax.grad(square)).lower(jnp.ones(3)).as_text()
    assert len(traces) == 1
    assert text.count("dot_general") == text.count("precision = [HIGHEST, HIGHEST]") > 0
