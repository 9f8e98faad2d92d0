"""v along a path of equal steps, and the best such path by backward induction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import elementwise, gauss_panels, scan
from ._model import Model, annuity, loss_ratio_at
from ._objective import MeanPrice
from ._searched import Searched

Path = Float[Array, "intervals"]


class Recursion(NamedTuple):
    """What fixes v at the start of each step, by a fixed quadrature over the step."""

    since: Float[Array, "*intervals nodes"]  # the time of each node since the start
    income: Float[Array, "*intervals nodes"]  # the worth of income written there
    claims: Float[Array, "*intervals nodes"]
    length: Float[Array, "*intervals"]
    passed_on: Float[Array, "*intervals"]  # the log of what is left of the later v without sales

    @classmethod
    def of(cls, model: Model, mean: MeanPrice, starts: Path, step: Scalar) -> "Recursion":
        times, weights = gauss_panels(jnp.append(starts, model.horizon), 3)
        since, decay = times - starts[:, None], model.lapse_rate - model.dividend_rate
        log_price = elementwise(mean, starts)
        fading = weights * jnp.exp(elementwise(mean, times) - log_price[:, None] - decay * since)
        return cls(
            since,
            fading * annuity(decay, model.horizon - times),
            fading * loss_ratio_at(model.loss_ratio, times),
            jnp.full_like(starts, step),
            jnp.diff(log_price, append=log_price[-1:]) - decay * step,
        )

    def parts(self, written: Array, sales: Array) -> tuple[Array, Array]:
        """What each step earns at kG and G, and the share of the later v that it passes on."""
        earned = jnp.exp(sales[..., None] * self.since) * (
            written[..., None] * self.income - self.claims
        )
        return earned.sum(-1), jnp.exp(sales * self.length + self.passed_on)

    def value(self, written: Scalar, sales: Scalar, later: Scalar) -> Scalar:
        """v at the start of one step."""
        earned, kept = self.parts(written, sales)
        return earned + kept * later

    def values(self, premium: Path, sales: Path) -> Path:
        """v at the start of every step."""
        parts, last = self.parts(premium * sales, sales), jnp.zeros_like(premium[0])
        return scan(lambda later, own: (own[0] + own[1] * later,) * 2, last, parts, reverse=True)[1]


def by_induction(adjoint: Searched, steps: Recursion) -> tuple[Path, Array]:
    """Each step's best premium, given the value of those after it; and whether that is assured."""
    zero = jnp.zeros_like(adjoint.horizon)

    def earlier(carry: tuple[Scalar, tuple], step: Recursion) -> tuple[tuple, Scalar]:
        later, decision = carry

        def improve(decision: tuple[Scalar, Scalar], _: None) -> tuple[tuple, None]:
            # The cost of a policy depends on the step's own growth, but only slightly.
            by_income, by_sales = jax.grad(step.value, (0, 1))(
                decision[0] * decision[1], decision[1], later
            )
            return adjoint.best(zero, -by_sales / by_income), None

        premium, sales = scan(improve, decision, length=4)[0]
        return (step.value(premium * sales, sales, later), (premium, sales)), premium

    (value, _), premiums = scan(earlier, (zero, (zero, zero)), steps, reverse=True)
    gain = value - adjoint.value(adjoint.horizon, zero)
    adjoint, gain = jax.lax.stop_gradient((adjoint, gain))
    accepted = 1e-5 if zero.dtype == jnp.float64 else 1e-3
    return premiums, adjoint.overlooked(gain) <= accepted * adjoint.worth(gain)
