"""Where the unconstrained strategy settles over a long horizon, and when it blows up instead.

For μ = 0 and α ≪ κ the adjoint comes to rest where κ(γ − c) = max_k G(k)(k − c). That has a root
only if the loss ratio is at least the premium at which G = κ.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ..numerics import (
    Result,
    Status,
    diagnostic,
    divide,
    find_root,
    first_failure,
    kernel,
)
from ._adjoint import Adjoint
from ._demand import LinearDemand, PowerDemand
from ._integrate import integrate
from ._market import LogNormalMarket
from ._model import Model
from ._searched import adjoint_of
from ._system import step_tolerance


class LongHorizon(Result):
    """The paper's approximation far from the horizon.

    Attributes:
        relative_premium: The steady k. Below the critical loss ratio there is none, and the
            status is `UNBOUNDED`.
        critical_loss_ratio: b − κ/a for linear demand (44), (b/κ)^(1/a) for power demand.
    """

    relative_premium: Scalar
    critical_loss_ratio: Scalar = diagnostic()


class BlowUp(Result):
    """When the adjoint equation without bounds on the premium ceases to have a solution.

    Attributes:
        time_to_go: How long before the horizon; inf if it lasts for the whole horizon.
    """

    time_to_go: Scalar


@kernel()
def long_horizon(model: Model) -> LongHorizon:
    """The steady premium (45), neglecting dividends, the market's movement and the bounds."""
    demand, claims = _closed_form(model), model.loss_ratio
    if callable(claims):
        raise ValueError("long_horizon needs a constant loss_ratio")
    if isinstance(demand, LinearDemand):
        ratio = model.lapse_rate / demand.slope
        critical, sells = demand.cutoff - ratio, claims < demand.cutoff
        root = jnp.sqrt(jnp.where(sells, ratio * (claims - critical), 1))
        premium, converged = jnp.where(sells, critical + root, demand.cutoff), jnp.asarray(True)
    else:
        critical = (demand.scale / model.lapse_rate) ** (1 / demand.elasticity)
        share = 1 - 1 / demand.elasticity

        def excess(k: Array) -> Array:
            return k * (share + (1 - share) * demand.rate(k) / model.lapse_rate) - claims

        premium, converged = find_root(excess, critical, claims / share)
    status = first_failure(
        (claims < critical, Status.UNBOUNDED), (~converged, Status.NOT_CONVERGED)
    )
    return LongHorizon(premium, critical, status=status)


@kernel()
def blow_up(model: Model) -> BlowUp:
    """The blow-up time of the Riccati equation (36), where k falls to −∞.

    For power demand it is where k falls to 0. The model's bounds are ignored.
    """
    linear = isinstance(_closed_form(model), LinearDemand)
    if not isinstance(model.market, LogNormalMarket):
        raise ValueError(f"blow_up needs a LogNormalMarket, got {type(model.market).__name__}")
    endless = jnp.full_like(model.horizon, jnp.inf)
    bounds: dict[str, Any] = {
        "lower": -endless if linear else jnp.zeros_like(endless),
        "upper": endless,
    }
    system = _Unconstrained(**vars(adjoint_of(model, model.market.drift)) | bounds)
    time, status = _follow(system)
    # Within its last sliver the estimate can pass the horizon.
    within = (status == Status.UNBOUNDED) & (time <= model.horizon)
    failed = status == Status.NOT_CONVERGED
    return BlowUp(
        jnp.where(within, time, jnp.inf), status=first_failure((failed, Status.NOT_CONVERGED))
    )


def _closed_form(model: Model) -> LinearDemand | PowerDemand:
    if not isinstance(model.demand, LinearDemand | PowerDemand):
        raise ValueError("the paper's limits need a LinearDemand or a PowerDemand")
    return model.demand


class _Unconstrained(Adjoint):
    def time_left(self, to_go: Array, gain: Array) -> Array:
        """The time to the singularity once the profit term rules, c' ≈ −G(k)(k − c)."""
        _, sales = self.decision(to_go, self.cost(to_go, gain))
        if isinstance(self.demand, PowerDemand):
            return divide(1 - 1 / self.demand.elasticity, sales, jnp.inf)
        return divide(2.0, sales, jnp.inf)

    def escaped(self, x: Array, y: Array, patience: Array | None = None) -> Array:
        return self.time_left(x, y) <= x * (1e-7 if x.dtype == jnp.float64 else 1e-4)


def _follow(system: _Unconstrained) -> tuple[Array, Array]:
    zero = jnp.zeros_like(system.horizon)
    run = integrate(system, zero, zero, system.horizon, step_tolerance(zero, 1e-10))
    escaped, reached = run.status == Status.UNBOUNDED, run.share * system.horizon
    left = system.time_left(reached, jnp.where(escaped, run.state, 0))
    return jnp.where(escaped, reached + left, 0), run.status
