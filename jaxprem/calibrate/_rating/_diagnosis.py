"""Why factors that are not shrunk have no estimate, in words that name the column."""

import jax
import numpy as np

from ._design import Layout
from ._matrix import Matrix
from ._terms import Curve


def refuse_levels_without_claims(
    layout: Layout, matrix: Matrix, claimed: np.ndarray, exposed: np.ndarray
) -> None:
    """Raise `ValueError` if the likelihood rises for ever as some level's rate falls to 0."""
    if not claimed.any():
        raise ValueError("outcomes are all 0, so there is no rate to fit")
    codes, starts = np.asarray(matrix.rows.codes), layout.starts
    basis, unshrunk = np.asarray(matrix.basis), np.asarray(matrix.blocks) < 0
    narrow, wide = np.split(unshrunk, [basis.shape[1]])
    free = np.append(basis[:, narrow].any(1), wide)
    for at, term in layout.factors.items():
        start, end = starts[at : at + 2]
        first = end - term.missing if isinstance(term, Curve) else start  # a flag is a level
        if not free[first:end].any():
            continue
        own = codes[layout.code_row(at)]
        seen, paid = (np.bincount(own[x], minlength=end)[first:end] > 0 for x in (exposed, claimed))
        if (empty := np.flatnonzero(seen & ~paid)).size:
            others = f" and {empty.size - 1:,} more" if empty.size > 1 else ""
            level = term.points[first - start + empty[0]]
            raise ValueError(
                f"factor {term.name!r} has no claim at level {level!r}{others}, so the rate there "
                "would be 0: merge levels, or leave shrink on"
            )


def explain_aliasing(layout: Layout, matrix: Matrix, exposed: np.ndarray) -> None:
    """Raise `ValueError` if some effects that are not shrunk cancel in every row with exposure."""
    with jax.ensure_compile_time_eval(), jax.enable_x64():
        matrix = jax.tree.map(
            lambda x: np.asarray(x, float if x.dtype.kind == "f" else None), matrix
        )
        information = jax.jit(Matrix.information)(matrix, exposed.astype(float))
    narrow, cross, wide = map(np.asarray, information)
    free, free_wide = np.split(matrix.blocks < 0, [len(narrow)])
    free &= np.diag(narrow) > 0
    leaning = cross * (free_wide / np.where(wide > 0, wide, 1))[:, None]
    scale = np.sqrt(np.diag(narrow)[free])
    rest = (narrow - cross.T @ leaning)[np.ix_(free, free)] / np.outer(scale, scale)
    sizes, directions = np.linalg.eigh(rest)
    null = np.zeros(len(narrow))
    null[free] = directions[:, 0] / scale
    effects = np.abs(np.append(matrix.basis @ null, leaning @ null))
    parts = np.split(effects > 1e-2 * effects.max(), layout.starts[:-1])[1:]
    names = [repr(term.name) for at, term in layout.factors.items() if parts[at].any()]
    if sizes[0] < 1e-3 and names:
        raise ValueError(
            f"the effects of {' and '.join(names)} cannot be told apart, as they are aliased: "
            "drop one, or leave shrink and smooth on"
        )
