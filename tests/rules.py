"""Checks of the rules that every model keeps, and the reference cases."""

import contextlib
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.numerics import fields, replace_fields

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


def arguments(case, package=None):
    """A reference case's model arguments, with each `["Gamma", 2, 6]` built."""

    def build(value):
        if isinstance(value, list) and isinstance(value[0], str):
            home = package if hasattr(package, value[0]) else jp.distributions
            return getattr(home, value[0])(*value[1:])
        return value

    return {name: build(value) for name, value in case["model"].items()}


def assert_matches(result, case, rtol=None):
    assert result.ok
    for name, expected in case["expect"].items():
        assert_allclose(getattr(result, name), expected, rtol=rtol or case["rtol"], err_msg=name)


def stack(models):
    """One model whose leaves have a leading axis, for `vmap`."""
    return jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *models)


def assert_gradient(fn, model, rtol=1e-6, step=1e-5, skip=()):
    """`grad` of the scalar `fn` matches finite differences in every field, and is finite."""
    value, gradient = jax.value_and_grad(fn)(model)
    derivatives = fields(gradient)
    assert np.isfinite(value)
    for name, (x, domain, _) in fields(model).items():
        if x is None:
            continue
        assert np.isfinite(derivatives[name].value).all(), name
        x = np.asarray(x)
        for index in np.ndindex(x.shape):
            if name in skip or not np.isfinite(x[index]):
                continue
            size = abs(x[index]) or 1.0
            bump = np.zeros_like(x)
            bump[index] = step * size

            def at(k, name=name, x=x, bump=bump):
                return float(fn(replace_fields(model, {name: jnp.asarray(x + k * bump)})))

            if domain.contains(x - bump).all() and domain.contains(x + bump).all():
                change = (at(1) - at(-1)) / 2
            else:
                side = 1 if domain.contains(x + bump).all() else -1
                change = side * (4 * at(side) - at(2 * side) - 3 * float(value)) / 2
            got = np.asarray(derivatives[name].value)[index] * size
            assert_allclose(got, change / step, rtol, rtol * abs(float(value)), err_msg=name)


def assert_transformable(fn, model, name, rtol=1e-5):
    """`jacfwd` and `hessian` of the scalar `fn` in one field match differences of `fn`."""
    x = fields(model)[name].value

    def along(x):
        return fn(replace_fields(model, {name: x}))

    h = 1e-3 * float(x)
    far_left, left, middle, right, far_right = (float(along(x + k * h)) for k in range(-2, 3))
    assert np.isfinite([far_left, left, middle, right, far_right]).all()  # NaN would match NaN
    first = (8 * (right - left) - (far_right - far_left)) / (12 * h)
    second = (16 * (right + left) - (far_right + far_left) - 30 * middle) / (12 * h**2)
    assert_allclose(jax.jacfwd(along)(x), first, rtol=rtol)
    assert_allclose(jax.hessian(along)(x), second, rtol=100 * rtol)


def assert_failure_is_isolated(solve, pick, model, name, bad, shared, rtol=1e-9):
    """Under `jit` and `vmap`, the `bad` values of field `name` spoil nothing but themselves.

    `bad` maps each value to its status. `pick` takes a scalar from a result, and `shared` names
    a field common to the batch, whose gradient must stay clean when the failures are masked.
    """
    good, common = fields(model)[name].value, fields(model)[shared].value

    def total(common, values):
        batch = jax.vmap(lambda x: solve(replace_fields(model, {name: x, shared: common})))(values)
        picked = jax.vmap(pick)(batch)
        return jnp.where(batch.ok, picked, 0).sum(), (batch.status, picked)

    run = jax.jit(jax.grad(total, argnums=(0, 1), has_aux=True))
    values = jnp.array([float(good), *bad])
    (d_common, d_values), (status, picked) = run(common, values)
    (clean_common, clean_values), _ = run(common, jnp.full_like(values, good))
    assert status.tolist() == [jp.Status.OK, *bad.values()]
    assert not np.isfinite(picked[1:]).any()
    assert_allclose(picked[0], pick(solve(model)), rtol=rtol)
    assert np.isfinite([d_common, d_values[0]]).all()
    assert_allclose([d_common * len(values), d_values[0]], [clean_common, clean_values[0]], 1e-9)


def assert_exports(fn, model):
    """The scalar `fn`, its gradient and a batched call all lower for a GPU, with no callback."""
    for function, argument in (
        (jax.value_and_grad(fn), model),
        (jax.vmap(fn), stack([model, model])),
    ):
        leaves, structure = jax.tree.flatten(argument)

        def flat(*leaves, function=function, structure=structure):
            return jax.tree.leaves(function(structure.unflatten(leaves)))

        exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves)
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module()


@contextlib.contextmanager
def no_compilation():
    """Fail if anything inside the block is lowered for compilation."""
    seen = []

    def listen(event, _, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not seen
