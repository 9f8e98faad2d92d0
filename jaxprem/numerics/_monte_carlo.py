"""Monte Carlo averages in memory that does not grow with the number of paths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ._domains import as_count
from ._loops import scan
from ._status import Result

MAX_PATHS = 2**31 - 2**20


class Simulation(Result):
    """A Monte Carlo estimate of a model's objective.

    Attributes:
        mean: The estimate.
        stderr: Its standard error.
        paths: The first `keep` sample paths, as arrays by name with the path on the first axis.
    """

    mean: Scalar
    stderr: Scalar
    paths: dict[str, Array]


class Average(NamedTuple):
    """The mean of an outcome, the covariance of that mean, and the kept paths."""

    mean: Array
    covariance: Array
    paths: Any

    @property
    def stderr(self) -> Array:
        """The standard error of each component of the mean."""
        return jnp.sqrt(jnp.diag(self.covariance)).reshape(self.mean.shape)


def monte_carlo(
    draw: Callable[[Array], tuple[Array, Any]], key: Array, paths: int, keep: int, chunk: int = 4096
) -> Average:
    """Average `draw(key) -> (outcome, path)` over `paths` keys, `chunk` of them at a time.

    The outcome is a scalar or a vector. Path i depends on the key and on i alone.
    """
    paths = as_count("paths", paths, 2, MAX_PATHS)
    keep = as_count("keep", keep, 0, paths)
    chunk = min(chunk, paths)

    def draw_many(indices: Array) -> tuple[Array, Any]:
        return jax.vmap(lambda i: draw(jax.random.fold_in(key, i)))(indices)

    def absorb(state: tuple[Array, Array], first: Array) -> tuple[tuple[Array, Array], None]:
        mean, scatter = state
        indices = first + jnp.arange(chunk, dtype=jnp.int32)
        outcomes, used = draw_many(indices)[0].reshape(chunk, -1), (indices < paths)[:, None]
        before, added = first.astype(mean.dtype), used.sum().astype(mean.dtype)
        own_mean = jnp.where(used, outcomes, 0).sum(0) / added
        centred = jnp.where(used, outcomes - own_mean[None], 0)
        shift, share = own_mean - mean, added / (before + added)
        scatter += centred.T @ centred + jnp.outer(shift, shift) * before * share  # Chan's update
        return (mean + shift * share, scatter), None

    outcome = jax.eval_shape(draw, key)[0]
    start = jnp.zeros(outcome.size, outcome.dtype), jnp.zeros((outcome.size,) * 2, outcome.dtype)
    (mean, scatter), _ = scan(absorb, start, jnp.arange(0, paths, chunk, dtype=jnp.int32))
    kept = draw_many(jnp.arange(keep, dtype=jnp.int32))[1] if keep else {}
    return Average(mean.reshape(outcome.shape), scatter / (paths * (paths - 1.0)), kept)
