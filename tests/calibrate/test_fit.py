"""The generic fit on losses whose minima are known. Most cases share one compiled search."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem.calibrate import fit
from jaxprem.calibrate._coordinates import Coordinates
from jaxprem.numerics import POSITIVE, Domain, Parameters, Size, Sized, choose_size, parameter
from tests import rules

# Each is a loss in a real x and a positive y, with its minimum or else None.
SURFACES = {
    "bowl": (lambda x, y: (x - 3) ** 2 + (y - 2) ** 2 + x * y - 2 * x - 3 * y, (3, 2)),
    "curved valley": (lambda x, y: 100 * (y - x**2) ** 2 + (x + 2) ** 2, (-2, 4)),
    "unequal slopes": (lambda x, y: 1e9 * (x - 3) ** 2 + 1e-3 * (y - 2) ** 2, (3, 2)),
    "far from the start": (lambda x, y: (x / 1e6 + 1) ** 2 + (y * 1e5 - 1) ** 2, (-1e6, 1e-5)),
    "raised": (lambda x, y: 1e4 + (x - 3) ** 2 + (y - 2) ** 2, (3, 2)),
    "flat-bottomed": (lambda x, y: (x - 3) ** 4 + (y - 2) ** 2, (3, 2)),
    "kinked": (lambda x, y: jnp.abs(x - 3) + jnp.abs(y - 2) + (x - y) / 2, (3, 2)),
    "beside NaN": (lambda x, y: (x - 3) ** 2 + 100 * y - jnp.log(y - 0.09), (3, 0.1)),
    "on a bound": (lambda x, y: (x - 3) ** 2 + y, (3, 0)),
    "falling for ever": (lambda x, y: (x - 3) ** 2 - jnp.log(y), None),
    "falling without bound": (lambda x, y: (x - 3) ** 2 + jnp.log(y), None),
    "levelling off": (lambda x, y: (x - 3) ** 2 + 1 / y, None),
    "levelling off fast": (lambda x, y: jnp.exp(-x) + (y - 2) ** 2, None),
    "along a ridge": (lambda x, y: (x - jnp.log(y)) ** 2 + 1 / y + 1, None),
    "falling into NaN": (lambda x, y: (y - 2) ** 2 + jnp.where(x < 20, -x, jnp.nan), None),
    "NaN throughout": (lambda x, y: x * y * jnp.nan, None),
}


class Surface:
    """A loss that reads data, which a test may change."""

    def choose(self, name, height=1.0, unit=1.0):
        self.data = jnp.asarray(list(SURFACES).index(name)), jnp.asarray([height, unit])
        return self

    def __call__(self, law):
        index, (height, unit) = self.data
        losses = [loss for loss, _ in SURFACES.values()]
        return height * jax.lax.switch(index, losses, law.mu / unit, law.sigma / unit)


SURFACE = Surface()


@pytest.mark.parametrize(
    ("name", "x64"),
    # Float32 can mistake the far end of a ridge for a level valley.
    [(name, x64) for x64 in (True, False) for name in SURFACES if x64 or name != "along a ridge"],
)
def test_the_minimum_is_found_from_any_start_in_any_unit(name, x64):
    rng, minimum, found = np.random.default_rng(0), SURFACES[name][1], 0
    for _ in range(10):
        height, unit = 10 ** rng.uniform(-6, 9, 2)
        with jax.enable_x64(x64):
            start = dist.LogNormal(unit * rng.normal(0, 3), unit * 10 ** rng.uniform(-1, 2))
            result = fit(SURFACE.choose(name, height, unit), start, ["mu", "sigma"])
        point = np.array([result.model.mu, result.model.sigma]) / unit
        if result.ok:
            found += 1
            assert minimum is not None, point
            rtol = 5e-5 if x64 else 1e-3
            assert_allclose(point, minimum, rtol, rtol * (0 in minimum))
        else:
            assert result.status == jp.Status.NOT_CONVERGED
            assert np.isnan([*point, result.loss]).all()
    assert minimum is None or found >= (10 if x64 else 7)


def test_new_data_and_starts_do_not_recompile():
    fit(SURFACE.choose("bowl"), dist.LogNormal(0, 1), ["mu", "sigma"])
    surface, start = SURFACE.choose("raised", 2.0, 5.0), dist.LogNormal(np.float64(15), 10)
    with rules.no_compilation():
        result = fit(surface, start, ["mu", "sigma"])
    assert_allclose([result.model.mu, result.model.sigma, result.loss], [15, 10, 2e4])


def test_data_changed_in_place_is_seen_even_inside_a_compiled_part():
    seen = np.array([1.0, 2.0])

    def loss(values):
        return jax.jit(lambda x: ((x - seen) ** 2).sum())(values["x"])

    assert_allclose(fit(loss, {"x": 0.0}, "x").model["x"], 1.5)
    seen += 1
    assert_allclose(fit(loss, {"x": 0.0}, "x").model["x"], 2.5)


@pytest.mark.parametrize("closed", [(0, 0), (0, 1), (1, 0), (1, 1)])
@pytest.mark.parametrize("ends", [(-1, np.inf), (-np.inf, 3), (-1, 3)])
def test_coordinates_cover_a_range_and_never_leave_it(ends, closed):
    domain = Domain(*ends, *map(bool, closed))

    class Bounded(Parameters):
        x: jax.Array = parameter(domain, ndim=1)

    model = Bounded(np.full(2001, 0.5))
    x = np.asarray(Coordinates(model, ["x"]).move(model, jnp.linspace(-20, 20, 2001)).x)
    assert domain.contains(x).all()
    assert_allclose(x[1000], 0.5)
    assert_allclose(np.clip([x.min(), x.max()], -99, 99), np.clip(ends, -99, 99), atol=1e-3)


def test_a_mixture_keeps_its_weights_summing_to_one_and_may_drop_a_component():
    start = dist.Mixture([0.2, 0.3, 0.5], [dist.Constant(x) for x in (1, 2, 3)])
    target = np.array([0.5, -0.2, 0.7])
    result = fit(lambda law: ((law.weights - target) ** 2).sum(), start, "weights")
    assert_allclose(result.model.weights, [0.4, 0, 0.6], atol=1e-8)


def test_an_optax_optimiser_may_lead_and_the_steps_are_limited():
    def loss(law):
        return (law.rate - 40) ** 2

    result = fit(loss, dist.Exponential(1), "rate", optimizer=optax.adam(0.1))
    assert_allclose(result.model.rate, 40)
    assert result.steps > 30
    assert fit(loss, dist.Exponential(1), "rate", max_steps=2).status == jp.Status.NOT_CONVERGED


class Gridded(Sized):
    sizes: ClassVar = {"nodes": Size(smallest=4, default=4, largest=64)}
    x: jax.Array = parameter(POSITIVE)

    def needs(self):
        return {"nodes": self.x}


def test_grids_grow_with_the_parameters_up_to_their_limit():
    def loss(model):
        fits = model.x <= choose_size(model, "nodes")
        return jnp.where(fits, ((model.x - target) ** 2).sum(), jnp.nan)

    target = np.array([50.0])
    result = fit(loss, Gridded(10), "x")
    assert_allclose(result.model.x, 50)
    assert jax.tree.structure(result.model) == jax.tree.structure(Gridded(10))
    target *= 2
    assert fit(loss, Gridded(10), "x").status == jp.Status.TOO_SMALL
    with pytest.raises(ValueError, match="the limit is 64"):
        fit(loss, Gridded(65), "x")


def _fitted(law, losses=(1.0, 2.0, 6.0)):
    """The Weibull scale of greatest likelihood at this shape."""

    def loss(law):
        ratios = jnp.asarray(losses) / law.scale
        return (ratios**law.shape - law.shape * jnp.log(ratios)).sum()

    return fit(loss, law, "scale")


def _scale(shape, losses):
    return (losses**shape).mean() ** (1 / shape)


def test_gradients_in_data_and_fixed_fields_beside_failed_fits():
    def first(shape, losses, shifts):
        fits = jax.vmap(lambda shift: _fitted(dist.Weibull(shape + shift[0], 1), losses + shift[1]))
        result = fits(shifts)
        return result.model.scale[0], result.status

    losses, shifts = np.array([1.0, 2.0, 6.0]), np.array([[0, 0], [-5, 0], [0, np.nan]])
    slopes, status = jax.jit(jax.grad(first, (0, 1), has_aux=True))(1.5, losses, shifts)
    assert status.tolist() == [jp.Status.OK, jp.Status.INVALID_INPUT, jp.Status.NOT_CONVERGED]
    assert_allclose(np.hstack(slopes), np.hstack(jax.jit(jax.grad(_scale, (0, 1)))(1.5, losses)))


def test_second_derivatives_and_export():
    def scale(shape):
        return _fitted(dist.Weibull(shape, 1)).model.scale

    exact = jax.jit(jax.hessian(_scale))(1.5, np.array([1.0, 2.0, 6.0]))
    assert_allclose(jax.jit(jax.hessian(scale))(1.5), exact)
    rules.assert_exports(scale, jnp.asarray(1.5))


@pytest.mark.parametrize(
    ("loss", "free", "message"),
    [
        (lambda m: m.loss_ratio, [], "at least one parameter"),
        (lambda m: m.loss_ratio, ["demand.slop"], "Did you mean 'demand.slope'"),
        (lambda m: m.loss_ratio, ["income"], "income is None"),
        (lambda m: m.loss_ratio, ["max_relative_premium"], "the start of max_relative_premium"),
        (lambda m: jnp.ones(2) * m.horizon, ["horizon"], "one float"),
        (lambda m: (m.horizon - 2) ** 2, ["horizon", "wealth"], "does not change with wealth"),
    ],
)
def test_unusable_input_is_refused(loss, free, message):
    model = jp.competition.Model(jp.competition.LinearDemand(2, 1), 0.67, 1, 0.06, 10)
    with pytest.raises(ValueError, match=message):
        fit(loss, model, free)
