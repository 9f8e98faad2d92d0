"""Figures of ruin."""

import numpy as np
from matplotlib.axes import Axes

from .. import ruin
from ..numerics import Numbers
from ._axes import axes


def ruin_curve(
    result: ruin.Probability, capital: Numbers, ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The probability of ruin against the capitals it was found for. A failed one leaves a gap."""
    capital, chance = np.asarray(capital), np.asarray(result.probability)
    if capital.shape != chance.shape:
        raise ValueError(
            f"capital must have the result's shape {chance.shape}, got {capital.shape}"
        )
    ax, order = axes(ax, result), np.argsort(capital, axis=None)
    marker = "o" if capital.size < 10 else ""
    ax.plot(capital.ravel()[order], chance.ravel()[order], marker=marker, label=label)
    if (chance > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="Capital", ylabel="Probability of ruin")
    if label is not None:
        ax.legend(fontsize="small")
    return ax
