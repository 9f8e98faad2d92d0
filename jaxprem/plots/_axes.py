"""What all figures share."""

import numpy as np
from matplotlib.axes import Axes

from ..numerics import Result, Status


def axes(ax: Axes | None, *results: Result) -> Axes:
    """The axes to draw on, new if none are given. A failed result is refused, not drawn empty."""
    for result in results:
        if not np.any(result.ok):
            name = Status(int(np.ravel(result.status)[0])).name
            raise ValueError(f"cannot plot a result whose status is {name}")
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # which the report does without

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
