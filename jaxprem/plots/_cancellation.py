"""Figures of the cancellation model."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .. import cancellation
from ..numerics import Numbers
from ._axes import axes


def cancellation_limits(
    result: cancellation.Evaluation, ax: Axes | None = None, labels: Sequence[str] | None = None
) -> Axes:
    """The limit at the end of each period, for one result or a batch with one of `labels` each."""
    ax = axes(ax, result)
    for limits, label, colour in _series(result, result.limits, labels):
        ax.plot(np.arange(1, limits.size + 1), limits, "o-", label=label, color=colour)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return _finish(ax, "End of period", "Cancel above this many claims so far")


def cancellation_lifetime(
    result: cancellation.Evaluation, ax: Axes | None = None, labels: Sequence[str] | None = None
) -> Axes:
    """The distribution of the lifetime, for one result or a batch with one of `labels` each."""
    ax = axes(ax, result)
    series = _series(result, result.lifetime_pmf, labels)
    width = 0.8 / len(series)
    for i, (pmf, label, colour) in enumerate(series):
        places = np.arange(1, pmf.size + 1) + (i + 0.5) * width - 0.4
        ax.bar(places, pmf, width, label=label, color=colour)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, "Periods covered", "Probability")


def cancellation_option(
    model: cancellation.Model,
    rates: Numbers,
    ax: Axes | None = None,
    periods: Sequence[int] | None = None,
) -> Axes:
    """λ̃ + Rₜ(λ) at these rates, for `periods` t or else all from 1 to T − 2.

    The insurer cancels where the curve lies below the diagonal.
    """
    ax, expected = axes(ax), np.asarray(rates, float)
    periods = range(1, model.periods - 1) if periods is None else periods
    paid_for = float((1 + model.cancel_cost) * (1 + model.loading) * model.prior_rate)
    for t, colour in zip(periods, _shades(len(periods)), strict=True):
        option = np.asarray(cancellation.option_term(model, t, expected))
        ax.plot(expected, paid_for + option, label=f"period {t}", color=colour)
    ax.plot(expected, expected, ":", color="grey", label="cancel below this")
    ax.set(
        xlabel="Expected claims a period",
        ylabel="Break-even rate plus option term (claims)",
    )
    ax.legend(fontsize="small")
    return ax


def _shades(count: int) -> list:
    """Colours in order for a family of curves. A lone one follows the axes' own cycle."""
    return (
        list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count))) if count > 1 else [None] * count
    )


def _series(result: cancellation.Evaluation, values: Numbers, labels: Sequence[str] | None) -> list:
    """`(values, label, colour)` for each scenario that succeeded."""
    ok = np.ravel(result.ok)
    if labels is not None and len(labels) != ok.size:
        raise ValueError(f"labels must hold {ok.size} names, one a scenario, got {len(labels)}")
    rows = np.asarray(values).reshape(ok.size, -1)
    names = [None] * ok.size if labels is None else labels
    series = zip(rows, names, _shades(ok.size), strict=True)
    return [one for one, good in zip(series, ok, strict=True) if good]


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
