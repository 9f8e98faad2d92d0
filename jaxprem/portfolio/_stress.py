"""Which assumptions decide an answer: sweeps, the values where advice reverses, and slopes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Scalar

from ..numerics import Numbers, Result, cond, scan

_ROUNDS = 3
_STEP = 0.005


class Decision(Result):
    """What the four decision models share.

    Attributes:
        advice: The course to take, as a code that each model explains.
        premium_income: The premiums of a period, as the model gives them at today's terms.
        expected_losses: The losses, likewise.
    """

    advice: Int[Array, ""]
    premium_income: Scalar
    expected_losses: Scalar


class Stress(NamedTuple):
    """A decision under other assumptions.

    Attributes:
        base: The decision at the inputs given.
        variants: The decision under each named set of changes.
        sweeps: For each swept input, the decisions at its points, stacked.
        reversals: For each, the nearest value at which the advice changes; NaN if none does.
        reversed_advice: The advice beyond that value.
        slopes: For each input of `nudged`, the derivative of every float field in its log.
    """

    base: Any
    variants: dict[str, Any]
    sweeps: dict[str, Any]
    reversals: dict[str, Scalar]
    reversed_advice: dict[str, Int[Array, ""]]
    slopes: dict[str, Any]


def stress(
    decide: Callable[..., Result],
    inputs: Mapping[str, Numbers],
    ranges: Mapping[str, Float[Numbers, " points"]],
    variants: Mapping[str, Mapping[str, Numbers]] | None = None,
    nudged: Sequence[str] = (),
    fixed: Mapping[str, Any] | None = None,
) -> Stress:
    """Call `decide(**inputs, **fixed)`, and again with one input changed at a time.

    Every scenario goes through one call in one loop, so the solver is compiled once. That is why
    the search for a reversal is here and not in `numerics`, and why the slopes are central
    differences: for exact ones, differentiate `decide`.

    Args:
        decide: Returns a `Decision`, or without `ranges` any result.
        inputs: Its arguments that may change, each one number.
        ranges: For some of them, equally many points to try. A failed point is passed over.
        variants: Other sets of changes to try, by name.
        nudged: The inputs for which to find slopes.
        fixed: Its other arguments.
    """
    variants, names, swept = variants or {}, list(inputs), list(ranges)
    base = jnp.stack([jnp.asarray(inputs[name], float) for name in names])

    def changed(changes: Mapping[str, Any]) -> Array:
        return jnp.stack([jnp.asarray(changes.get(n, inputs[n]), float) for n in names])

    def marks(chosen: Sequence[str]) -> np.ndarray:
        return np.array([[n == name for n in names] for name in chosen], bool).reshape(
            -1, base.size
        )

    steps = np.concatenate([1 + sign * _STEP * marks(nudged) for sign in (1, -1)])
    single = jnp.concatenate(
        [base[None], base[None] * steps, *(changed(x)[None] for x in variants.values())]
    )
    points = (
        jnp.stack([jnp.asarray(x, float) for x in ranges.values()]) if swept else base[:0, None]
    )
    assumed = base[marks(swept).argmax(1)]

    @jax.jit
    def solve(row: Array) -> Any:
        return decide(**dict(zip(names, row, strict=True)), **(fixed or {}))

    skipped = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(solve, base))

    def refine(state: tuple[Array, Array], first: Array) -> tuple[Any, Any]:
        points, open_ = state
        rows = jnp.where(marks(swept)[:, None], points[..., None], base[None, None])
        table = jnp.concatenate([single, rows.reshape(-1, base.size)])
        wanted = first | (jnp.arange(len(single)) == 0), jnp.repeat(open_, points.shape[1])
        found = jax.lax.map(
            lambda x: cond(x[1], solve, lambda _: skipped, x[0]), (table, jnp.concatenate(wanted))
        )
        if not swept:
            return state, (found, assumed, assumed)
        advice, ok = (x[len(single) :].reshape(points.shape) for x in (found.advice, found.ok))
        ok &= open_[:, None] & found.ok[0]
        near, far, beyond = jax.vmap(_bracket, (0, 0, 0, 0, None))(
            points, advice, ok, assumed, found.advice[0]
        )
        closer = jnp.linspace(near, far, points.shape[1], axis=1)
        return (closer, ~jnp.isnan(far)), (found, (near + far) / 2, beyond)

    start, firsts = (points, jnp.ones(len(swept), bool)), np.arange(_ROUNDS if swept else 1) == 0
    _, (rounds, values, beyond) = scan(refine, start, firsts)

    def at(index: Any) -> Any:
        return jax.tree.map(lambda x: x[0, index], rounds)

    def slope(i: int) -> Any:
        up, down = (eqx.filter(at(1 + i + k), eqx.is_inexact_array) for k in (0, len(nudged)))
        return jax.tree.map(lambda a, b: (a - b) / (2 * _STEP), up, down)

    places = len(single) + np.arange(points.size).reshape(points.shape)
    return Stress(
        at(0),
        {name: at(1 + len(steps) + i) for i, name in enumerate(variants)},
        dict(zip(swept, map(at, places), strict=True)),
        dict(zip(swept, values[-1], strict=True)),
        dict(zip(swept, beyond[0], strict=True)),
        {name: slope(i) for i, name in enumerate(nudged)},
    )


def _bracket(
    points: Array, advice: Array, ok: Array, assumed: Array, given: Array
) -> tuple[Array, Array, Array]:
    """The nearest point with other advice (or NaN), the last before it, and that advice."""
    distance, differs = jnp.abs(points - assumed), ok & (advice != given)
    index = jnp.where(differs, distance, jnp.inf).argmin()
    far = jnp.where(differs.any(), points[index], jnp.nan)
    between = ok & ~differs & ((points - assumed) * (far - points) > 0)
    near = jnp.where(between.any(), points[jnp.where(between, distance, -1).argmax()], assumed)
    return near, far, advice[index]
