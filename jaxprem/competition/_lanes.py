"""A batch of adaptive runs, made fast on a CPU. It changes no answer."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import fori_loop, select, while_loop

_LANES = 256  # scenarios in work at a time: their arrays fit the fastest cache
_BURST = 4  # steps between refills


def in_lanes(
    begin: Callable[[Any], Any],
    step: Callable[[Any, Any, bool], Any],
    review: Callable[[Any, Any], Any],
    going: Callable[[Any], Array],
    answer: Callable[[Any], Any],
    problem: Any,
) -> Any:
    """`answer(state)`, after `step(problem, state, batched)` from `begin(problem)` while `going`.

    `review(problem, state)` may set a state that has ended going again.

    Under `vmap` a plain loop steps every scenario until the slowest ends. Here a few hundred are
    in work, and a lane whose scenario has ended takes the next. A GPU keeps the plain loop.
    The functions must close over no traced value, and nothing here is differentiable.
    """

    def plain(problem: Any, batched: bool = False) -> Any:
        def turn(state: Any) -> Any:
            return review(problem, step(problem, state, batched))

        return answer(while_loop(going, turn, begin(problem)))

    run = jax.custom_batching.custom_vmap(lambda problem: plain(problem))

    @run.def_vmap
    def _(size: int, varies: list[Any], problems: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda batched: 0 if batched else None, varies[0])
        together = jax.vmap(lambda problem: plain(problem, size > 8), (axes,))

        def rows(index: Array) -> Any:
            def row(x: Array, batched: bool) -> Array:
                return x.at[index].get(mode="clip") if batched else x

            return jax.tree.map(row, problems, varies[0])

        def advance(problem: Any, state: Any) -> Any:
            return select(going(state), step(problem, state, True), state)

        def turn(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            answers, index, states, taken = carry
            held = rows(index)
            states = fori_loop(
                0, _BURST, lambda _, x: jax.vmap(advance, (axes, 0))(held, x), states
            )
            states = jax.vmap(review, (axes, 0))(held, states)
            free = ~going(states)
            answers = jax.tree.map(
                lambda old, new: old.at[index].set(new, mode="drop"), answers, answer(states)
            )
            queue = taken + jnp.cumsum(free, dtype=index.dtype)
            index = jnp.where(free, queue - 1, index)
            return answers, index, select(free, start(index), states), queue[-1]

        def start(index: Array) -> Any:
            return jax.vmap(begin, (axes,))(rows(index))

        def refilled() -> Any:
            index = jnp.arange(_LANES, dtype=jnp.int32)
            states = start(index)
            empty = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), answer(states))
            first = empty, index, states, jnp.int32(_LANES)
            return while_loop(lambda carry: (carry[1] < size).any(), turn, first)[0]

        if size < 4 * _LANES:
            answers = together(problems)
        else:
            answers = jax.lax.platform_dependent(cpu=refilled, default=lambda: together(problems))
        return answers, jax.tree.map(lambda _: True, answers)

    return run(jax.lax.stop_gradient(problem))
