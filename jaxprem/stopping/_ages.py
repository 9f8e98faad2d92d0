"""The option E(t, y) at every age y, as a table by the time of the last claim and by node.

A row keeps its claim from step to step, so nothing moves: only the weights turn. Claims later than
the present cannot have happened, so the rows are kept in bands, and those bands are left alone.
With fewer ages than steps the rows form a ring, and the oldest age stands for all older ones.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Scalar

from ..numerics import stored
from ._compiler import if_needed
from ._decision import Plan, Table, Terms, Weights, best_option, choose, follow
from ._grid import BANDS
from ._step import Clock, Problem


class Band(NamedTuple):
    """Some rows of the table. A course is all the plans up to the stop, as one number."""

    option: Array
    course: Array | None  # twice the whole steps to wait, plus the share of the next


def empty_table(problem: Problem, with_courses: bool) -> list[Band]:
    """The table after the horizon."""
    count = BANDS if problem.ages == problem.steps else 1
    zeros = jnp.zeros((problem.ages // count, problem.nodes), problem.tail.dtype)
    return [Band(zeros, zeros if with_courses else None)] * count


def row_of(table: list[Band], number: Array) -> Band:
    """The row of a claim at the time with this number."""
    height = len(table[0].option)
    band, row = (number // height % len(table)).astype(jnp.int32), number % height
    return jax.tree.map(lambda *bands: jax.lax.select_n(band, *(x[row] for x in bands)), *table)


def recycled(ring: Band, number: Array, tail: Scalar) -> Band:
    """The ring, with the row of the claim at this time given over to the oldest age."""
    oldest, free = row_of([ring], number + 1), number % len(ring.option)
    oldest = oldest._replace(option=tail * oldest.option)
    put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=free, axis=0)
    return jax.tree.map(put, ring, oldest)


def turning(weights: Weights) -> Weights:
    """The weights from old to young and round again, so that each time's rows meet a slice."""
    return jax.tree.map(lambda x: jnp.tile(x[:, ::-1], (1, 2, 1, 1)), weights)


def weights_from(weights: Weights, level: Array, first: Array, count: int) -> Weights:
    """Some rows of one level's weights."""
    corner = level, first, *np.zeros(2, np.uint32)
    return jax.tree.map(
        lambda x: jax.lax.dynamic_slice(x, corner, (1, count, *x.shape[2:]))[0], weights
    )


def stepped_back(
    table: list[Band], turned: Weights, clock: Clock, terms: Terms, barred: Bool[Array, "nodes"]
) -> list[Band]:
    """The table at this time, from that of the next."""
    height = len(table[0].option)
    ages = height * len(table)

    def update(first: int, band: Band) -> Band:
        weights = weights_from(turned, clock.level, ages - 1 - clock.number % ages + first, height)
        if band.course is None:
            return Band(best_option(weights, terms, band.option, barred), None)
        _, plan = choose(weights, terms, band.option, barred)
        course = stored(jnp.where(plan.goes_on, 2 + band.course, plan.share))
        # The option is read off the new course, which lets XLA update both in place.
        return Band(follow(plan_after(course, 0), weights, terms, band.option), course)

    if ages == 1:
        return [update(0, table[0])]
    return [
        if_needed(clock.number.astype(jnp.int32) >= first, functools.partial(update, first), band)
        for first, band in zip(range(0, ages, height), table, strict=True)
    ]


def plan_after(course: Table, steps: Array | int) -> Plan:
    """The plan that a course holds for so many steps later."""
    left = course - 2 * steps
    return Plan(jnp.where(left >= 2, 1, jnp.where(left > 0, left, 0)), left >= 2)


def steps_to_wait(course: Array) -> Array:
    """The length of a course."""
    return course - jnp.floor(course / 2)
