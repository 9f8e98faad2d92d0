"""The scenarios of a sweep, numbered in C order and built only a chunk at a time."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics import Numbers, as_floats, select_fields


class Scenarios:
    """Values for named fields: every combination if `grid`, or else paired by position."""

    def __init__(self, model: Any, values: Mapping[str, Numbers], grid: bool) -> None:
        if not isinstance(values, Mapping) or not values:
            raise ValueError('a sweep needs a dict of values, such as {"loss_ratio": [0.6, 0.7]}')
        self.grid = grid
        self.axes: dict[str, Any] = {}
        for name, field in select_fields(model, values).items():
            axis: Any = values[name]
            if not (isinstance(axis, np.ndarray) and axis.dtype.kind == "f"):
                axis = as_floats(name, axis)
            like = jax.tree.leaves(model)[0] if field.value is None else field.value
            inner = axis.shape[1:] if field.value is None else jnp.shape(field.value)
            if axis.ndim != field.ndim + 1 or axis.shape[1:] != inner or len(axis) == 0:
                each = f"arrays of shape {inner}" if field.ndim else "numbers"
                raise ValueError(f"{name} needs a list of one or more {each}, got {axis.shape}")
            dtype = jnp.result_type(like)
            traced = isinstance(axis, jax.core.Tracer)
            self.axes[name] = axis.astype(dtype) if traced else np.array(axis, dtype)
        lengths = {name: len(axis) for name, axis in self.axes.items()}
        if not grid and len(set(lengths.values())) > 1:
            raise ValueError(f"paired values (grid=False) must have one length, got {lengths}")
        self.shape = tuple(lengths.values())[: None if grid else 1]
        self.size = math.prod(self.shape)

    def columns(self, numbers: np.ndarray) -> list[Any]:
        """Each field's values in the scenarios with these numbers."""
        if len(self.shape) == 1:
            return [axis[numbers] for axis in self.axes.values()]
        indices = np.unravel_index(numbers, self.shape)
        return [axis[index] for axis, index in zip(self.axes.values(), indices, strict=True)]
