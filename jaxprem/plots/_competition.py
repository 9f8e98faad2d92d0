"""Figures of the competition model."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from .. import competition
from ..numerics import Numbers, Simulation, Status
from ..sweeps import Sweep
from ._axes import axes

_PREMIUM = "Premium relative to the market's"
_REGIMES = {
    "withdrawal": "#c6dbef",
    "growth": "#a1d99b",
    "withdrawal, loss-leading": "#bcbddc",
    "growth, loss-leading": "#fdae6b",
    "unbounded": "#d6616b",
    "not solved": "#d9d9d9",
}


def competition_premium(
    solution: competition.Solution | competition.Optimized | competition.TaylorSolution,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """The relative premium over time. Give each a `label` to compare several on the same axes."""
    ax = axes(ax, solution)
    return _over_time(ax, solution.times, solution.relative_premium, _PREMIUM, label)


def competition_adjoint(
    solution: competition.Solution | competition.TaylorSolution,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """The value v of a unit of exposure over time, apart from the premiums that it pays."""
    ax = axes(ax, solution)
    return _over_time(ax, solution.times, solution.adjoint, "Adjoint v, in market premiums", label)


def competition_book(solution: competition.Solution, ax: Axes | None = None) -> Axes:
    """Expected income and wealth over time, and exposure on an axis of its own."""
    ax = axes(ax, solution)
    for name in ("income", "wealth"):
        _over_time(ax, solution.times, getattr(solution, name), "Money", name)
    right = _over_time(ax.twinx(), solution.times, solution.exposure, "Exposure", None)
    right.lines[0].set(color="grey", linestyle="--", label="exposure (right)")
    ax.legend(handles=[*ax.lines, *right.lines], fontsize="small")
    return ax


def competition_rule(
    solution: competition.Solution, prices: Numbers, ax: Axes | None = None
) -> Axes:
    """The feedback rule over time, at each of these market prices."""
    ax = axes(ax, solution)
    times = np.linspace(0, float(solution.rule.horizon), 201)
    for price in np.atleast_1d(np.asarray(prices, float)):
        premium = solution.rule(price, times)
        if np.isnan(premium).all():
            raise ValueError(f"the rule does not cover a price of {price:g}")
        _over_time(ax, times, premium, _PREMIUM, f"market price {price:g}")
    return ax


def competition_paths(simulation: Simulation, name: str = "wealth", ax: Axes | None = None) -> Axes:
    """The paths that `simulate` kept, of `price`, `relative_premium`, `wealth` and so on."""
    if name not in simulation.paths:
        held = ", ".join(simulation.paths) or "none; pass keep= to simulate"
        raise ValueError(f"the simulation has no paths of {name!r}. It has: {held}")
    ax = axes(ax, simulation)
    times, paths = (np.asarray(simulation.paths[key]).T for key in ("times", name))
    ax.plot(times, paths, linewidth=0.8)
    ax.set(xlabel="Time", ylabel=name.replace("_", " ").capitalize())
    return ax


def competition_regimes(swept: Sweep, ax: Axes | None = None) -> Axes:
    """A map of the regimes, from a sweep of `competition.solve` over a grid of two fields.

    If the swept function returns `solve` and `blow_up` as a pair, the blow-up time is contoured.
    """
    found, *limits = swept.values if isinstance(swept.values, tuple) else [swept.values]
    if not isinstance(found, competition.Solution) or found.status.ndim != 2:
        raise ValueError("the map needs a sweep of competition.solve over a grid of two fields")
    ax = axes(ax)
    failure = np.where(found.status == Status.UNBOUNDED, 4, 5)
    regime = np.asarray(found.growth) + 2 * np.asarray(found.loss_leading)
    codes = np.where(found.ok, regime, failure)
    palette = ListedColormap(list(_REGIMES.values()))
    ax.pcolormesh(*swept.axes.values(), codes.T, cmap=palette, vmin=-0.5, vmax=len(_REGIMES) - 0.5)
    across, up = (name.replace("_", " ").replace(".", " ").capitalize() for name in swept.axes)
    ax.set(xlabel=across, ylabel=up)
    shown = [regime for code, regime in enumerate(_REGIMES.items()) if code in codes]
    handles: list[Artist] = [Patch(label=name, color=colour) for name, colour in shown]
    for limit in limits:
        time = np.ma.masked_invalid(limit.time_to_go).T
        if time.count():
            lines = ax.contour(*swept.axes.values(), time, 4, colors="black", linewidths=0.8)
            ax.clabel(lines, fontsize="small")
            handles += ax.plot([], [], "k", linewidth=0.8, label="time to blow-up without bounds")
    ax.legend(handles=handles, fontsize="small")
    return ax


def _over_time(ax: Axes, times: Numbers, values: Numbers, name: str, label: str | None) -> Axes:
    order = np.argsort(np.ravel(np.asarray(times)))
    ax.plot(*(np.ravel(np.asarray(x))[order] for x in (times, values)), label=label)
    ax.set(xlabel="Time", ylabel=name)
    if label is not None:
        ax.legend(fontsize="small")
    return ax
