"""One step back in time for an insurer who has just had a claim, by node.

Each `shadows` method is its class in reverse: it hands the value's derivatives in what the class
gives back to what it takes.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ..numerics import epsilon, stored
from ._claim import Ceiling, Law, after_claim, claim_shadows
from ._decision import ByNode, Terms, Weights, best_option
from ._roughness import bend_of
from ._utility import Continued

Payoffs = Float[Array, "2 nodes"]


class Problem(eqx.Module):
    """What is the same at every time."""

    utility: Continued
    acceptance: Scalar
    weights: Weights  # by level
    tail: Float[Array, "levels"]
    claims: Float[Array, "knots nodes"]
    steps: int = eqx.field(static=True)  # of the finest level

    @property
    def nodes(self) -> int:
        """The number of nodes of money, with their margins."""
        return self.claims.shape[1]

    @property
    def ages(self) -> int:
        """The number of cells of the time since the last claim."""
        return self.weights.sums.shape[1]


class Clock(NamedTuple):
    """Where a time lies in the lattice. It is the same for every scenario."""

    level: Array
    number: Array
    knots: Array  # the rows of `Problem.claims` on either side
    blend: Array  # how far it is from the first of them to the second
    last: Array  # whether one must stop now

    def between(self, by_knot: Array) -> Array:
        """Interpolated to this time."""
        share = self.blend.astype(by_knot.dtype)
        return (1 - share) * by_knot[self.knots[0]] + share * by_knot[self.knots[1]]


class Moment(NamedTuple):
    """What the model says of one time, and of half a step later."""

    ceiling: Float[Array, "*times 2"]  # in nodes
    unit: Float[Array, "*times 2"]  # the money in a cell
    raised: Float[Array, "*times 2"] | None  # 1 where g is raised by its `Roughness`
    stop_reward: Float[Array, "*times 2"] | None
    ruin_reward: Float[Array, "*times 2"] | None


def payoffs(utility: Continued, moment: Moment, nodes: int) -> Payoffs:
    """g at the moment's times."""
    room = moment.ceiling[:, None] - jnp.arange(nodes, dtype=moment.ceiling.dtype)[None]
    capital = moment.unit[:, None] * jnp.where(room < -3, -3, room)
    values = utility(capital)
    if utility.roughness is not None and moment.raised is not None:
        values += moment.raised[:, None] * utility.roughness(capital)
    return stored(values if moment.stop_reward is None else values + moment.stop_reward[:, None])


class Stopping(NamedTuple):
    """The choice, over one step, between stopping and waiting."""

    growth: ByNode
    bend: ByNode
    capped: Bool[Array, "nodes"]  # whether the bend was cut short
    barred: Bool[Array, "nodes"]  # whether waiting is ruled out
    youngest: Weights

    @classmethod
    def at(
        cls, problem: Problem, clock: Clock, moment: Moment, payoffs: Payoffs, later: ByNode
    ) -> "Stopping":
        """From the step's `payoffs`, and g at its end."""
        now, halfway = payoffs
        bend, capped = bend_of(now, halfway, later)
        below = jnp.arange(problem.nodes, dtype=now.dtype) > moment.ceiling[0]
        barred = clock.last | below & (moment.ceiling[1] < moment.ceiling[0])
        youngest = jax.tree.map(lambda x: x[clock.level, :1], problem.weights)
        return cls(*stored((later - now, bend)), capped, barred, youngest)

    def shadows(self, of_growth: ByNode, of_bend: ByNode) -> tuple[ByNode, ByNode, ByNode]:
        """Those of g now, halfway and later."""
        of_growth += jnp.where(self.capped, jnp.where(self.growth < 0, -2, 2) * of_bend, 0)
        of_bend = jnp.where(self.capped, 0, of_bend)
        return -of_growth - 4 * of_bend, 8 * of_bend, of_growth - 4 * of_bend

    def terms(self, jump: ByNode, late_jump: ByNode) -> Terms:
        """The step's terms, given J at its two ends."""
        return Terms(self.growth, jump, late_jump, self.bend)

    def option(self, jump: ByNode, late_jump: ByNode, onward: ByNode) -> ByNode:
        """E(t, 0), given also `onward`, which is E(t + Δ, Δ)."""
        return best_option(self.youngest, self.terms(jump, late_jump), onward[None], self.barred)[0]


class Claim(NamedTuple):
    """A claim that comes at one time."""

    payoff: ByNode  # g, over what ruin pays
    ceiling: Ceiling
    law: Law
    acceptance: Scalar

    @classmethod
    def at(
        cls, problem: Problem, law: Law, ceiling: Ceiling, moment: Moment, payoffs: Payoffs
    ) -> "Claim":
        """From the step's `payoffs`."""
        ruin = 0 if moment.ruin_reward is None else moment.ruin_reward[0]
        return cls(payoffs[0] - ruin, ceiling, law, problem.acceptance)

    def jump(self, option: ByNode) -> ByNode:
        """J = C − g, given E(t, 0)."""
        value = stored(self.payoff + option)
        change = after_claim(value, self.ceiling, self.law) - value
        # A few roundings are charged to each claim, so that a tie is settled by stopping.
        return self.acceptance * change + option - 4 * epsilon(value) * self.payoff

    def shadows(self, option: ByNode, of_jump: ByNode) -> tuple["ClaimShadows", ByNode]:
        """Its own, and that of the option."""
        value, accepted = stored(self.payoff + option), self.acceptance
        of_value, of_ceiling, of_weights = claim_shadows(value, self.ceiling, self.law, of_jump)
        of_value = stored(of_value - of_jump)
        own = accepted * of_value, accepted * of_ceiling, accepted * of_weights, of_value @ value
        return ClaimShadows(*own), accepted * of_value + of_jump


class ClaimShadows(NamedTuple):
    """The value's derivatives in the parts of a `Claim`."""

    payoff: ByNode
    ceiling: Scalar  # its position
    weights: ByNode  # of the law
    acceptance: Scalar
