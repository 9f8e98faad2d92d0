"""The uncertainty that fitted parameters pass on to a result: by gradient, or by resampling."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag
from jaxtyping import Float, Int, PRNGKeyArray

from ..numerics import (
    Numbers,
    Result,
    Status,
    as_count,
    as_floats,
    by_identity,
    concrete,
    diagnostic,
    first_failure,
    replace_fields,
    select_fields,
)
from ._fit import ModelFit
from ._likelihood import DistributionFit, safe_sqrt

_MOST_RESAMPLES = 1_000_000
_ROWS_AT_ONCE = 2**18


class Estimate(Result):
    """A result and its standard error. An array of results has a status for each element.

    Attributes:
        value: The result at the fitted parameters; inf under `UNBOUNDED`.
        stderr: Its standard error by the delta method.
    """

    value: Float[Array, "*results"]
    stderr: Float[Array, "*results"]


def propagate(fn: Callable[..., Any], fit: Result | Sequence[Result]) -> Estimate:
    """Carry the covariance of fitted parameters to a result, by its gradient.

    This is exact to first order. Where `fn` bends within a standard error, use `bootstrap`.

    Args:
        fn: Takes what each fit estimated as an argument, and returns a number or several. That is
            a distribution from `severity` or `frequency`, a curve from `demand`, and a model from
            `fit` with `likelihood=True`.
        fit: One such fit, or a sequence of fits to independent data.
    """
    fits: list[Any] = list(fit) if isinstance(fit, Sequence) else [fit]
    if not fits or any(getattr(one, "covariance", None) is None for one in fits):
        raise ValueError(
            "fit must be a result of severity or frequency, of demand, or of fit with "
            "likelihood=True; or a sequence of them"
        )
    if any(one.status.ndim for one in fits):
        raise ValueError("fit holds a batch of fits: apply propagate with jax.vmap")
    points, builders = zip(*map(_estimated, fits), strict=True)

    def result(points: tuple[Array, ...]) -> tuple[Array, Array]:
        out = fn(*(build(point) for build, point in zip(builders, points, strict=True)))
        if isinstance(out, eqx.Module | dict):
            raise ValueError(f"fn must return a number or a list of them, got {type(out).__name__}")
        return (as_floats("the result of fn", out),) * 2

    known = concrete([one.status for one in fits])
    if known is not None and np.any(known):  # a model built from concrete NaN would raise
        shape = jax.eval_shape(result, points)[0]
        value = stderr = jnp.full(shape.shape, jnp.nan, shape.dtype)
    else:
        slopes, value = jax.jacfwd(result, has_aux=True)(points)
        stderr = _standard_error(slopes, [one.covariance for one in fits])
    return _estimate(value, stderr, [one.status for one in fits])


def _estimated(fit: Any) -> tuple[Array, Callable[[Array], Any]]:
    """The vector that a fit's covariance is of, and the way from it to what was estimated."""
    if not isinstance(fit, ModelFit):
        return ravel_pytree(fit.distribution if isinstance(fit, DistributionFit) else fit.estimate)
    point, unravel = ravel_pytree([x.value for x in select_fields(fit.model, fit.free).values()])
    return point, lambda x: replace_fields(fit.model, dict(zip(fit.free, unravel(x), strict=True)))


@eqx.filter_jit
def _standard_error(slopes: tuple[Array, ...], covariances: list[Array]) -> Array:
    gradient = jnp.concatenate(slopes, -1)
    covariance = block_diag(*(x.astype(gradient.dtype) for x in covariances))
    unit = _unit(gradient * jnp.broadcast_to(jnp.sqrt(jnp.diag(covariance)), gradient.shape), -1)
    gradient = gradient / unit[..., None]
    return unit * safe_sqrt(
        (jnp.matmul(gradient, covariance, precision="highest") * gradient).sum(-1)
    )


def _unit(x: Array, axis: int) -> Array:
    """The size of `x` along an axis, in units of which its squares stay within float32's range."""
    largest = jax.lax.stop_gradient(jnp.abs(x).max(axis))
    return jnp.where(largest > 0, largest, 1)


@eqx.filter_jit
def _estimate(value: Array, stderr: Array, statuses: list[Array]) -> Estimate:
    status = first_failure(
        *((code != Status.OK, code) for code in statuses),
        (jnp.isinf(value), Status.UNBOUNDED),
        (~jnp.isfinite(value + stderr), Status.NOT_CONVERGED),
    )
    ok = status == Status.OK
    value = jnp.where(ok | (status == Status.UNBOUNDED), value, jnp.nan)
    return Estimate(value, jnp.where(ok, stderr, jnp.nan), status=status)


class Bootstrap(Result):
    """A result on each resample. It is `NOT_CONVERGED` if fewer than two resamples succeeded.

    Attributes:
        stderr: The standard deviation of each float of the output, over the successful resamples.
        values: The function's output, with an axis of resamples in front.
        failed: The number of resamples whose output was not finite. Unless they are few, `stderr`
            understates the uncertainty.
    """

    stderr: Any
    values: Any = diagnostic()
    failed: Int[Array, ""] = diagnostic()


def bootstrap(
    fn: Callable[..., Any],
    data: Numbers | tuple[Numbers, ...],
    key: PRNGKeyArray,
    resamples: int = 1000,
) -> Bootstrap:
    """Apply `fn` to resamples of the rows of `data`, drawn with replacement, in one compiled call.

    Args:
        fn: Takes the resampled arrays and returns any tree of arrays, such as a fit or a premium.
            As under `jit`, it is compiled once, with whatever it closes over.
        data: An array, or a tuple of arrays that are resampled together along their first axis.
            To resample whole policies, give each policy one row and each period a column.
        key: A JAX random key.
        resamples: How many to draw, up to a million.
    """
    arrays = [as_floats("data", x) for x in (data if isinstance(data, tuple) else [data])]
    lengths = {x.shape[0] if x.ndim else 0 for x in arrays}
    if len(lengths) != 1 or 0 in lengths:
        shapes = [x.shape for x in arrays]
        raise ValueError(f"data must be an array or a tuple of equally long ones, got {shapes}")
    if not isinstance(key, Array):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), got {key!r}")
    return _bootstrap(
        by_identity(fn), arrays, key, as_count("resamples", resamples, 2, _MOST_RESAMPLES)
    )


@eqx.filter_jit
def _bootstrap(fn: Callable[..., Any], arrays: list[Array], key: Array, size: int) -> Bootstrap:
    rows = len(arrays[0])

    def resampled(key: Array) -> Any:
        # Drawing costs as much as a fit, and `randint` draws twice to remove a bias of rows/2³².
        index = jax.random.bits(key, (rows,), jnp.uint32) % rows
        return fn(*(x[index] for x in arrays))

    # Equal batches, since a remainder would compile `fn` a second time.
    batches = min(-(-size * sum(x.size for x in arrays) // _ROWS_AT_ONCE), size)
    keys = jax.random.split(key, (batches, -(-size // batches)))
    values = jax.lax.map(jax.vmap(resampled), keys)
    values = jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])[:size], values)

    floats = eqx.filter(values, eqx.is_inexact_array)
    good = jnp.ones(size, bool)
    for leaf in jax.tree.leaves(floats):
        good &= jnp.isfinite(leaf).reshape(size, -1).all(1)

    def deviation(x: Array) -> Array:
        where = good.reshape((size,) + (1,) * (x.ndim - 1))
        unit = _unit(x := jnp.where(where, x, 0), 0)
        return unit * safe_sqrt((x / unit[None]).var(0, ddof=1, where=where))

    succeeded = good.sum(dtype=jnp.int32)
    status = first_failure((succeeded < 2, Status.NOT_CONVERGED))
    return Bootstrap(jax.tree.map(deviation, floats), values, size - succeeded, status=status)
