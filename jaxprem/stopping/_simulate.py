"""The risk process lived through, claim by claim, under a solution's rule."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import Simulation, elementwise, exprel, kernel, monte_carlo, while_loop
from ._model import Model
from ._process import paid
from ._rule import tabulate
from ._solve import Solution

_MOST_CLAIMS = 100_000
_SNAPSHOTS = 257


class _Path(NamedTuple):
    time: Array
    spent: Array  # the claims paid, with the interest that they would have earned
    claims: Array
    running: Array
    ruined: Array
    capital: Array  # at each snapshot


@kernel()
def simulate(
    model: Model, solution: Solution, key: Array, paths: int, *, keep: int = 0
) -> Simulation:
    """Estimate the expected utility of following `solution`'s rule, by Monte Carlo.

    Args:
        model: The risk process. It may differ from the one that was solved.
        solution: From `solve`.
        key: A JAX random key.
        paths: The number of paths to draw.
        keep: How many to return in `.paths`: their `end_time`, `end_capital` (0 after ruin),
            `ruined`, `claims` (a count) and `payoff`, and their `capital` at 257 even `times`,
            which is NaN after the end.
    """
    dtype, max_claims = model.horizon.dtype, solution._grid.max_claims
    forgone = model.interest if model.payout_interest is None else model.payout_interest
    snapshots = model.horizon * jnp.linspace(0, 1, _SNAPSHOTS, dtype=dtype)

    def capital_at(time: Array, since: Array, spent: Array) -> Array:
        earned = model.premium_rate * time * exprel(model.interest * time)
        fund = model.capital * jnp.exp(model.interest * time) + earned
        return fund - spent * jnp.exp(forgone * (time - since))

    solved, zero = solution.model, jnp.zeros((), dtype)
    extent = solution._extent
    unclaimed = paid(solved, capital_at(snapshots, zero, zero), snapshots)
    rule = tabulate(
        solved, solution._grid, extent, unclaimed.min(), unclaimed.max() + 2 * extent.width
    )

    def draw(key: Array) -> tuple[Array, dict[str, Array]]:
        def next_event(path: _Path) -> _Path:
            keys = jax.random.split(jax.random.fold_in(key, path.claims), 3)
            gap, size = model.waiting.sample(keys[0]), model.severity.sample(keys[1])
            accepted = jax.random.uniform(keys[2], dtype=dtype) < model.acceptance
            capital = capital_at(path.time, path.time, path.spent)
            wait = rule.wait(capital, path.time, (max_claims or 0) - path.claims)
            wait = jnp.minimum(wait, jnp.maximum(model.horizon - path.time, 0))

            claimed = gap < wait
            time = path.time + jnp.minimum(gap, wait)
            cost = jnp.where(claimed & accepted, size * jnp.exp(model.inflation * time), 0)
            spent = path.spent * jnp.exp(forgone * (time - path.time)) + cost
            ruined = capital_at(time, time, spent) < 0
            passed = (snapshots >= path.time) & (snapshots <= time)
            return _Path(
                time=time,
                spent=spent,
                claims=path.claims + claimed.astype(jnp.int32),
                running=claimed & ~ruined,
                ruined=ruined,
                capital=jnp.where(
                    passed, capital_at(snapshots, path.time, path.spent), path.capital
                ),
            )

        start = _Path(zero, zero, jnp.int32(0), solution.ok, jnp.bool(False), snapshots * jnp.nan)
        end = while_loop(
            lambda path: path.running & (path.claims < _MOST_CLAIMS), next_event, start
        )
        final = jnp.maximum(capital_at(end.time, end.time, end.spent), 0)
        payoff = jnp.where(end.ruined, 0, elementwise(model.utility, final))
        return jnp.where(end.running | jnp.isnan(end.time), jnp.nan, payoff / unit), {
            "times": snapshots,
            "capital": end.capital,
            "end_time": end.time,
            "end_capital": final,
            "ruined": end.ruined,
            "claims": end.claims,
            "payoff": payoff,
        }

    unit = jnp.where(solution.value > 0, solution.value, 1)  # squares of money may overflow
    average = monte_carlo(draw, key, paths, keep)
    return Simulation(
        average.mean * unit, average.stderr * unit, average.paths, status=solution.status
    )
