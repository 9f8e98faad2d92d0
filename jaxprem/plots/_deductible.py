"""Figures of the deductible model."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator

from .. import deductible
from ..numerics import NON_NEGATIVE, Numbers, as_floats, replace_fields
from ._axes import axes

_DRIFT, _RATIO = "Expected profit a year, μ", "Ruin ratio μ/σ² (higher is safer)"


def deductible_frontier(frontier: deductible.Portfolio, ax: Axes | None = None) -> Axes:
    """Profit against safety along a `frontier`, with the premium and customers at both ends."""
    ax = axes(ax, frontier)
    ratio, drift = np.asarray(frontier.ruin_ratio), np.asarray(frontier.drift)
    ax.plot(ratio, drift, ".-", color="grey")
    for end, name, marker in ((0, "most profitable", "o"), (-1, "safest", "s")):
        premium, customers = (_rounded(x[end]) for x in (frontier.premium, frontier.customers))
        label = f"{name}: premium {premium}, {customers} customers"
        ax.plot(ratio[end], drift[end], marker, markersize=8, label=label)
    ax.set(xlabel=_RATIO, ylabel=_DRIFT)
    ax.locator_params("x", nbins=6)
    ax.legend(fontsize="small")
    return ax


def deductible_moments(
    model: deductible.Model, deductibles: Numbers, ax: Axes | None = None
) -> Axes:
    """The first two moments of the insurer's payment for a loss, at each deductible."""
    points = _points("deductibles", deductibles)
    ax = axes(ax)
    for order, label in ((1, "E[X]"), (2, "E[X²]")):
        ax.semilogy(points, model.severity.excess_moment(order, points, model.limit), label=label)
    return _by_deductible(ax, "Moment of the payment X")


def deductible_reservation_prices(
    model: deductible.Model,
    deductibles: Numbers,
    customers: Sequence[tuple[float, float]],
    ax: Axes | None = None,
) -> Axes:
    """The most that each customer, a pair of frequency and risk aversion, would pay."""
    types = np.asarray(customers, float)
    if types.ndim != 2 or types.shape[1] != 2:
        raise ValueError(f"customers must be pairs of frequency and risk aversion, got {customers}")
    points, prices = _at_each(
        lambda m: deductible.reservation_price(m, *types.T), model, deductibles
    )
    ax = axes(ax)
    for (frequency, aversion), price in zip(types, prices.T, strict=True):
        ax.plot(points, price, label=f"frequency {frequency:g}, risk aversion {aversion:g}")
    return _by_deductible(ax, "Reservation price")


def deductible_premiums(
    model: deductible.Model, deductibles: Numbers, ax: Axes | None = None
) -> Axes:
    """The optimal and the most profitable premium at each deductible."""
    points, best = _at_each(deductible.solve, model, deductibles)
    ax = axes(ax, best)
    ax.plot(points, best.premium, label="optimal")
    ax.plot(points, best.drift_premium, "--", label="most profitable")
    return _by_deductible(ax, "Premium")


def deductible_drift(
    model: deductible.Model, deductibles: Numbers, premiums: Numbers, ax: Axes | None = None
) -> Axes:
    """Contours of the reserve's drift over deductibles and premiums. Losses are grey."""
    return _contours(model, deductibles, premiums, "drift", _DRIFT, ax)


def deductible_ruin_ratio(
    model: deductible.Model, deductibles: Numbers, premiums: Numbers, ax: Axes | None = None
) -> Axes:
    """Contours of the ruin ratio over deductibles and premiums. Losses are grey."""
    return _contours(model, deductibles, premiums, "ruin_ratio", _RATIO, ax)


def _contours(
    model: deductible.Model,
    deductibles: Numbers,
    premiums: Numbers,
    field: str,
    label: str,
    ax: Axes | None,
) -> Axes:
    rows = _points("premiums", premiums)
    columns, books = _at_each(lambda m: deductible.portfolio(m, rows), model, deductibles)
    ax = axes(ax, books)
    heights = np.ma.masked_invalid(np.asarray(getattr(books, field)).T)
    # Losses can be vast, and would leave no colours for the contracts that matter.
    shown = np.ma.masked_less(heights, 0) if heights.max() > 0 else heights
    levels: Any = MaxNLocator(12).tick_values(shown.min(), shown.max())
    if field == "ruin_ratio" and np.ptp(shown.compressed()) > 0:
        # Its peak is so flat that even steps would hide it: give each band the same area.
        levels = np.unique(np.quantile(shown.compressed(), np.linspace(0, 1, 12)))
    extend: Any = "min" if heights.min() < levels[0] else "neither"
    colours = colormaps["viridis"].with_extremes(under="lightgrey")
    norm = BoundaryNorm(levels, colours.N)
    filled = ax.contourf(columns, rows, heights, levels, extend=extend, cmap=colours, norm=norm)
    ax.figure.colorbar(filled, ax=ax, label=label)
    ax.set(xlabel="Deductible", ylabel="Premium")
    return ax


def _points(name: str, values: Numbers) -> np.ndarray:
    points = as_floats(name, values)
    NON_NEGATIVE.check(name, points)
    if points.ndim != 1 or points.size < 2:
        raise ValueError(f"{name} must be a list of at least two numbers, got shape {points.shape}")
    return np.sort(points)


def _at_each(
    fn: Callable[[deductible.Model], Any], model: deductible.Model, deductibles: Numbers
) -> tuple[np.ndarray, Any]:
    points = _points("deductibles", deductibles)
    return points, jax.vmap(lambda k: fn(replace_fields(model, {"deductible": k})))(points)


def _by_deductible(ax: Axes, label: str) -> Axes:
    ax.set(xlabel="Deductible", ylabel=label)
    ax.legend(fontsize="small")
    return ax


def _rounded(x: Any) -> str:
    return f"{float(x):,.0f}" if x >= 100 else f"{float(x):.3g}"
