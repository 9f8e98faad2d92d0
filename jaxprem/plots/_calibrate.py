"""Figures of fitted distributions."""

import math

import numpy as np
from matplotlib.axes import Axes

from .. import calibrate
from ..numerics import Numbers
from ._axes import axes

_POINTS = 512


def calibrate_quantiles(
    fit: calibrate.DistributionFit,
    losses: Numbers,
    deductibles: Numbers = 0,
    limits: Numbers = math.inf,
    ax: Axes | None = None,
    *,
    weights: Numbers | None = None,
) -> Axes:
    """The uncensored losses against their fitted quantiles. Points above the line exceed the fit.

    Where deductibles differ, each loss is restated as the one that is as rare above the lowest.
    Of many losses the body is thinned, and the largest are all shown.
    """
    ax = axes(ax, fit)
    goodness = calibrate.goodness_of_fit(fit, losses, deductibles, limits, weights=weights)
    size = goodness.residuals.size
    if size == 0:
        raise ValueError("cannot plot quantiles: every loss has reached its limit")
    half = np.geomspace(1, size, _POINTS // 2).round().astype(int)
    shown = np.arange(size) if size <= _POINTS else np.unique([half - 1, size - half])
    law, lowest = fit.distribution, np.asarray(deductibles, float).min()
    levels = float(law.log_sf(lowest)) - np.stack([goodness.expected, goodness.residuals])[:, shown]
    fitted, observed = np.asarray(law.inverse_log_sf(levels))

    ends = [fitted.min(), fitted.max()]
    ax.loglog(ends, ends, color="grey", linestyle="--", linewidth=1)
    ax.loglog(fitted, observed, ".", label=f"{type(law).__name__}, KS {goodness.distance:.3f}")
    ax.set(xlabel="Fitted quantile", ylabel="Observed loss")
    ax.legend(fontsize="small")
    return ax
