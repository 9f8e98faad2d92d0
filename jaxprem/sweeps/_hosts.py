"""Agreement between the processes of one sweep."""

from typing import Any

import jax
import numpy as np


def on_every_host(value: Any) -> np.ndarray:
    """Each process's `value`, stacked."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(np.asarray(value)))
