"""The probability of ruin, and the capital that holds it to a target."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INFINITE,
    POSITIVE,
    REAL,
    Domain,
    Numbers,
    Result,
    Status,
    as_count,
    as_floats,
    concrete,
    cond,
    first_failure,
    infinite_if_unbounded,
    kernel,
)
from ._bands import Estimate
from ._finite import finite_ruin
from ._lattice import lattice_ruin
from ._payments import Payments, net_payments, scalars
from ._search import least_capital
from ._ultimate import ultimate_ruin

R = TypeVar("R", bound=Result)

_DEFAULT_NODES, _RETRY_NODES = 1024, 4096
_MAX_NODES = {"infinite": 32_768, "finite": 8192, "either": 8192}
_MAX_CASES = {"infinite": 200_000, "finite": 20_000, "either": 20_000}
_MAX_LEVELS = 512
_NEGLIGIBLE = 1e-20
_DOMAINS = {
    "claim_rate": NON_NEGATIVE,
    "premium_rate": REAL,
    "horizon": NON_NEGATIVE_OR_INFINITE,
    "deductible": NON_NEGATIVE,
    "limit": NON_NEGATIVE_OR_INFINITE,
    "handling_cost": NON_NEGATIVE,
    "tolerance": POSITIVE,
}


class Probability(Result):
    """The probability of ruin. Each field, `status` too, has the shape of the capital.

    Attributes:
        probability: The chance that the reserve falls below zero within the horizon.
        error: An estimate of its absolute error, which errs on the high side.
    """

    probability: Float[Array, "*capitals"]
    error: Float[Array, "*capitals"]


class Capital(Result):
    """The capital for a target. Each field, `status` too, has the shape of the target.

    Attributes:
        capital: The least capital whose probability of ruin is at most the target.
        error: An estimate of its absolute error, which errs on the high side.
    """

    capital: Float[Array, "*targets"] = infinite_if_unbounded()
    error: Float[Array, "*targets"]


class _Plan(NamedTuple):
    """What is compiled: the method for one kind of horizon, or both if it is traced."""

    horizon: Literal["infinite", "finite", "either"]
    nodes: int


def probability(
    severity: Distribution,
    claim_rate: Float[Numbers, ""],
    premium_rate: Float[Numbers, ""],
    capital: Float[Numbers, "*capitals"],
    horizon: Float[Numbers, ""] = math.inf,
    *,
    deductible: Float[Numbers, ""] = 0,
    limit: Float[Numbers, ""] = math.inf,
    handling_cost: Float[Numbers, ""] = 0,
    tolerance: float = 1e-3,
    nodes: int | None = None,
) -> Probability:
    """The probability that a compound Poisson reserve falls below zero.

    Args:
        severity: The size Z of a loss, from the ground up.
        claim_rate: λ, losses in a unit of time, those within the deductible included.
        premium_rate: c, income in a unit of time. It may be zero or negative.
        capital: u, the reserve at the start: a number, or an array of any shape.
        horizon: The time within which ruin counts.
        deductible: The insurer pays (min(Z, limit) − deductible)⁺ on each loss.
        limit: The largest loss that is covered, from the ground up.
        handling_cost: Paid as well on each loss above the deductible.
        tolerance: The largest `error`, relative to the probability, that is `OK`. A probability
            known to be below 1e-20 is `OK` whatever its relative error.
        nodes: The size of the grid, a multiple of 64 from 256. The default is 1,024, and outside
            `jit` and `vmap` a second try with 4,096 if that was too small.

    Returns:
        The probability, which is 1 where ruin is certain. Its status is `TOO_SMALL` where more
        `nodes` are needed, and `NOT_CONVERGED` where rounding alone exceeds the tolerance.
    """
    terms = deductible, limit, handling_cost, tolerance
    return _run(_probability, nodes, horizon, severity, claim_rate, premium_rate, capital, *terms)


def capital(
    severity: Distribution,
    claim_rate: Float[Numbers, ""],
    premium_rate: Float[Numbers, ""],
    probability: Float[Numbers, "*targets"],
    horizon: Float[Numbers, ""] = math.inf,
    *,
    deductible: Float[Numbers, ""] = 0,
    limit: Float[Numbers, ""] = math.inf,
    handling_cost: Float[Numbers, ""] = 0,
    tolerance: float = 1e-3,
    nodes: int | None = None,
) -> Capital:
    """The least capital that holds the probability of ruin to `probability`.

    The target is a number in (0, 1], or an array of them. The other arguments are those of
    `jaxprem.ruin.probability`, and `tolerance` may be met by the capital or by its probability.

    Returns:
        The capital, which is 0 if none is needed. Where ruin is certain it is inf, and `UNBOUNDED`.
    """
    terms = deductible, limit, handling_cost, tolerance
    return _run(_capital, nodes, horizon, severity, claim_rate, premium_rate, probability, *terms)


def _run(solve: Callable[..., R], nodes: int | None, horizon: Numbers, *arguments: Any) -> R:
    horizon = as_floats("horizon", horizon)
    known = concrete(horizon)
    kind: Any = "either"
    if known is not None and known.ndim == 0:
        kind = "infinite" if float(known) == math.inf else "finite"
    if nodes is not None:
        nodes = as_count("nodes", nodes, 256, _MAX_NODES[kind])
        if nodes % 64:
            raise ValueError(f"nodes must be a multiple of 64, got {nodes}")
        return solve(_Plan(kind, nodes), horizon, *arguments)
    result = solve(_Plan(kind, _DEFAULT_NODES), horizon, *arguments)
    status = concrete(result.status)
    if status is not None and Status.TOO_SMALL in jax.device_get(status):
        return solve(_Plan(kind, _RETRY_NODES), horizon, *arguments)
    return result


def _estimate(
    plan: _Plan,
    payments: Payments,
    claim_rate: Array,
    premium_rate: Array,
    horizon: Array,
    capital: Array,
) -> Estimate:
    def ultimate() -> Estimate:
        return ultimate_ruin(payments, claim_rate, premium_rate, capital, plan.nodes)

    def finite() -> Estimate:
        span = jnp.where(horizon < jnp.inf, horizon, 0)
        process = payments, claim_rate, premium_rate, capital, span
        if payments.smooth:
            return finite_ruin(*process, plan.nodes)
        exact, reached = lattice_ruin(*process, min(plan.nodes // 4, _MAX_LEVELS))
        series = cond(reached.all(), lambda: exact, lambda: finite_ruin(*process, plan.nodes))
        return jax.tree.map(lambda x, y: jnp.where(reached, x, y), exact, series)

    if plan.horizon == "either":
        value, *errors = cond(horizon < jnp.inf, finite, ultimate)
    else:
        value, *errors = finite() if plan.horizon == "finite" else ultimate()
    noise = (value < errors[1] / 2) & (value != 0)
    value = jnp.where(noise, 0, jnp.where(value > 1, 1, value))
    return Estimate(value, *jax.lax.stop_gradient(errors))


def _status(estimate: Estimate, tolerance: Array) -> Array:
    error, allowed = estimate.grid_error + estimate.rounding, tolerance * estimate.value
    poor = ~((error <= allowed) | (estimate.value + error < _NEGLIGIBLE))
    curable = estimate.grid_error > estimate.rounding
    return first_failure((poor & curable, Status.TOO_SMALL), (poor, Status.NOT_CONVERGED))


@kernel(capital=NON_NEGATIVE, **_DOMAINS)
def _probability(
    plan: _Plan,
    horizon: Array,
    severity: Distribution,
    claim_rate: Array,
    premium_rate: Array,
    capital: Array,
    deductible: Array,
    limit: Array,
    handling_cost: Array,
    tolerance: Array,
) -> Probability:
    scalars(claim_rate=claim_rate, premium_rate=premium_rate, horizon=horizon, tolerance=tolerance)
    as_count("the number of capitals", capital.size, 1, _MAX_CASES[plan.horizon])
    payments = net_payments(severity, deductible, limit, handling_cost)
    flat = _estimate(plan, payments, claim_rate, premium_rate, horizon, capital.ravel())
    found = Estimate(*(x.reshape(capital.shape) for x in flat))
    error = found.grid_error + found.rounding
    return Probability(found.value, error, status=_status(found, tolerance))


@kernel(probability=Domain(0, 1, includes_upper=True), **_DOMAINS)
def _capital(
    plan: _Plan,
    horizon: Array,
    severity: Distribution,
    claim_rate: Array,
    premium_rate: Array,
    probability: Array,
    deductible: Array,
    limit: Array,
    handling_cost: Array,
    tolerance: Array,
) -> Capital:
    scalars(claim_rate=claim_rate, premium_rate=premium_rate, horizon=horizon, tolerance=tolerance)
    as_count("the number of targets", probability.size, 1, _MAX_CASES[plan.horizon])
    payments = net_payments(severity, deductible, limit, handling_cost)

    def ruin(payments: Payments, rates: tuple[Array, Array, Array], capital: Array) -> Estimate:
        return Estimate(*(x[0] for x in _estimate(plan, payments, *rates, capital[None])))

    def solve(target: Array) -> Capital:
        found = least_capital(ruin, payments, (claim_rate, premium_rate, horizon), target)
        certain = (horizon == jnp.inf) & (found.at_zero == 1) & (target < 1)
        # Where ψ is steep, the capital is known better than ψ is. The cap keeps that step linear.
        accuracy = _status(found.estimate, tolerance * jnp.clip(found.elasticity, 1, 30))
        status = first_failure(
            (certain, Status.UNBOUNDED),
            (accuracy != Status.OK, accuracy),
            (~found.converged, Status.NOT_CONVERGED),
        )
        return Capital(found.capital, found.error, status=status)

    if probability.ndim == 0:
        return solve(probability)
    flat = jax.lax.map(solve, probability.ravel())
    return jax.tree.map(lambda x: x.reshape(probability.shape), flat)
