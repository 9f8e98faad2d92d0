"""Figures of a tariff."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from .. import calibrate
from ._axes import axes

_MOST_LEVELS = 30


def tariff_relativities(
    fit: calibrate.TariffFit, factor: Any = None, ax: Axes | None = None
) -> Axes:
    """One factor's multipliers, with two standard errors either way, over its exposure.

    Observed and fitted are rates over the book's rate, so they also show what goes with this factor
    in the book. Where they part, the tariff misses. Of many levels, the largest are shown.

    Args:
        factor: Its name; by default the first.
    """
    table = fit.relativities
    names = list(dict.fromkeys(table.factor))
    factor = names[0] if factor is None and names else factor
    if factor not in names:
        raise ValueError(f"the tariff's factors are {names}, got {factor!r}")
    ax = axes(ax, fit)
    frame = table.to_pandas()
    frame = frame[(frame.factor == factor) & (frame.exposure > 0)]
    rate, levels = frame.observed.sum() / frame.exposure.sum(), len(frame)
    curve = factor in table.curves
    if not curve:
        frame = frame.nlargest(_MOST_LEVELS, "exposure").sort_index()
    # A curve's points lie at quantiles, so even spacing gives the room to where the rows are.
    at = np.arange(len(frame))
    joined = curve & np.array([not isinstance(level, str) for level in frame.level])

    bars = ax.twinx()
    bars.bar(at, frame.exposure, color="0.87")
    bars.set(ylabel="Exposure", ylim=(0, 3 * frame.exposure.max()))
    bars.yaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
    ax.set_zorder(bars.get_zorder() + 1)
    ax.patch.set_visible(False)

    middle = frame.multiplier.to_numpy()
    spread = np.exp(2 * frame.stderr.to_numpy() / middle)
    low, high = middle / spread, middle * spread
    ax.axhline(1, color="grey", linewidth=0.8)
    ax.fill_between(at[joined], low[joined], high[joined], color="C0", alpha=0.2, linewidth=0)
    ax.plot(at[joined], middle[joined], color="C0")
    ax.vlines(at[~joined], low[~joined], high[~joined], color="C0")
    ax.plot(at, middle, "o", color="C0", markersize=4, label="Multiplier")
    observed, fitted = (frame[name] / frame.exposure / rate for name in ("observed", "fitted"))
    ax.plot(at, observed, "x", color="C1", label="Observed")
    ax.plot(at, fitted, "_", color="black", markersize=9, label="Fitted")

    step = -(-at.size // (10 if curve else _MOST_LEVELS))
    labels = [_short(level) for level in frame.level[::step]]
    slant: Any = {"rotation": 45, "ha": "right"} if sum(map(len, labels)) > 45 else {}
    ax.set_xticks(at[::step], labels, parse_math=False, **slant)
    part = f" (the {at.size} largest of {levels:,} levels)" if at.size < levels else ""
    ax.set_xlabel(f"{factor}{part}", parse_math=False)
    top = max(middle.max(), fitted.max())  # a thin level's luck or error must not set the scale
    ax.set(ylabel="Relativity", ylim=(0, 1.15 * min(max(top, high.max(), observed.max()), 2 * top)))
    ax.legend(fontsize="small", ncols=3, loc="upper center")
    return ax


def _short(level: Any) -> str:
    if isinstance(level, float):
        return f"{level:,.0f}" if abs(level) >= 1000 else f"{level:.3g}"
    return text if len(text := str(level)) <= 24 else f"{text[:23]}…"
