"""What a pricing run gives."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1


@dataclasses.dataclass(frozen=True)
class Pricing:
    """A priced portfolio.

    Attributes:
        summary: What `summary.json` holds.
        policies: The columns of `policies.csv`.
        plots: For each section, functions by caption that draw on matplotlib axes.
        inputs: The files that it came from, which `write` will not overwrite.
    """

    summary: dict[str, Any]
    policies: dict[str, np.ndarray]
    plots: dict[str, dict[str, Callable[[Any], Any]]]
    inputs: tuple[Path, ...]


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON. A number that is not finite becomes None."""
    if isinstance(value, dict):
        return {key: plain(x) for key, x in value.items()}
    if hasattr(value, "dtype"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
