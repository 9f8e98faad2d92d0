"""Figures of the credibility model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .. import credibility
from ..numerics import Numbers
from ._axes import axes


def credibility_weights(solution: credibility.Solution, ax: Axes | None = None) -> Axes:
    """The premium weight of each period, beside equal weights."""
    ax = axes(ax, solution)
    weights = np.asarray(solution.weights)
    ax.plot(np.arange(1, weights.size + 1), weights, "o-", label="optimal")
    ax.axhline(1 / weights.size, color="grey", linestyle="--", label="equal")
    return _by_period(ax, "Premium weight")


def credibility_premiums(
    model: credibility.Model, risk_means: Numbers, ax: Axes | None = None
) -> Axes:
    """Expected premiums of risks with these true means: pro-rata weights, and period by period."""
    ax = axes(ax)
    for mean in np.atleast_1d(np.asarray(risk_means)):
        periods, single, difference = _expected(model, mean)
        (line,) = ax.plot(periods, single + difference, "o-", label=f"mean {mean:g}")
        ax.plot(periods, single, "--", color=line.get_color())
    ax.plot([], "--", color="grey", label="priced period by period")
    return _by_period(ax, "Expected premium")


def credibility_difference(
    model: credibility.Model, risk_means: Numbers, ax: Axes | None = None
) -> Axes:
    """`expected_difference` as a share of the one-period premium, for each true mean."""
    ax = axes(ax)
    for mean in np.atleast_1d(np.asarray(risk_means)):
        periods, single, difference = _expected(model, mean)
        ax.plot(
            periods, difference / np.where(single > 0, single, np.nan), "o-", label=f"mean {mean:g}"
        )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _by_period(ax, "Multi-period over one-period premium")


def _expected(model: credibility.Model, mean: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    exposures = (
        np.ones(model.history + model.periods) if model.exposures is None else model.exposures
    )
    single = credibility.one_period_premiums(model, float(mean) * np.asarray(exposures))
    difference = credibility.expected_difference(model, mean)
    return np.arange(1, model.periods + 1), np.asarray(single), np.asarray(difference)


def _by_period(ax: Axes, label: str) -> Axes:
    ax.set(xlabel="Period of the policy", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax
