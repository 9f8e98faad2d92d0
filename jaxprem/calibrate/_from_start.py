"""Any distribution with a density, fitted from a start that the user gives."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from ..distributions import Distribution
from ..numerics import Status, field_names, fields, first_failure, is_valid, kernel
from ._claims import Claims, Terms, in_range, maximize
from ._coordinates import Coordinates
from ._likelihood import ACCURACY, DistributionFit, safe_sqrt, spread_of_logs

_LEAPS = np.arange(-30.0, 31.0, 3.0)  # in the log of a field: enough for any unit of money
_HOPELESS = 10  # log-likelihood per loss that a leap must gain to replace the user's start


def free_fields(law: Distribution, held: Iterable[str] | None) -> tuple[str, ...]:
    """The names of the fields to fit."""
    if held is None:
        held = [name for name in fields(law) if _is_threshold(law, name)]
    kept = field_names(law, held)
    free = tuple(
        name for name, x in fields(law).items() if name not in kept and x.value is not None
    )
    if not free:
        raise ValueError(f"nothing is left to fit: every field of {type(law).__name__} is held")
    return free


def _is_threshold(node: Any, name: str) -> bool:
    *path, last = name.split(".")
    for part in path:
        node = node[int(part)] if part.isdigit() else getattr(node, part, None)
    return isinstance(node, Distribution) and last in node.held


@kernel()
def fit_from(
    start: Distribution,
    free: tuple[str, ...],
    claims: Claims,
    optimizer: optax.GradientTransformation | None,
) -> DistributionFit:
    """The peak of the likelihood that is reached from `start`, in its fields named `free`."""
    terms, (arrays, static) = Terms.of(claims).per_loss(), eqx.partition(start, eqx.is_array)
    context = Coordinates(start, free), arrays

    def law_at(point: Array, context: tuple[Coordinates, Any]) -> Distribution:
        return context[0].move(eqx.combine(context[1], static), point)

    # A start in the wrong unit of money may have a likelihood that underflows, or is all but flat.
    size, rough = context[0].origin().size, terms.rough().sample()
    directions = np.vstack([np.eye(size), np.ones(size)])
    rows = np.vstack([np.zeros(size), *(leap * directions for leap in _LEAPS if leap)])
    leaps = jnp.asarray(rows, claims.losses.dtype)
    heights = jax.lax.map(lambda x: rough.log_likelihood(law_at(x, context)), leaps)
    heights = jnp.where(jnp.isfinite(heights), heights, -jnp.inf).at[0].add(_HOPELESS)
    best = jnp.argmax(heights)

    found, converged, magnitude = maximize(law_at, context, leaps[best][None], terms, optimizer)
    information, law = jax.lax.stop_gradient(terms.observed), law_at(found.point, context)
    spread, rounding = spread_of_logs(lambda x: x, found, information)
    _, unravel = ravel_pytree(eqx.filter(law, eqx.is_inexact_array))
    slopes = jax.jacfwd(
        lambda x: ravel_pytree(eqx.filter(law_at(x, context), eqx.is_inexact_array))[0]
    )(found.point)
    covariance = slopes @ spread @ slopes.T
    errors = fields(unravel(safe_sqrt(jnp.diag(covariance))))

    impossible = (heights[best] == -jnp.inf) & (information > 0)
    status = first_failure(
        (~in_range(claims) | impossible, Status.INVALID_INPUT),
        (~(converged & (rounding * magnitude < ACCURACY) & is_valid(law)), Status.NOT_CONVERGED),
    )
    log_likelihood = -found.value * information
    stderr = {name: x.value for name, x in errors.items() if x.value is not None}
    aic = 2 * (size - log_likelihood)
    return DistributionFit(law, log_likelihood, aic, stderr, covariance, status=status)
