"""What a sweep returns, and its labelled forms."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from ..numerics import Result, Status

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Sweep(Result):
    """The results of a sweep, as NumPy arrays on the host. `.status` has the sweep's shape.

    Attributes:
        values: The function's output, with the sweep's axes in front of every array.
        names: The swept fields, in the order of the axes.
        points: Their values.
        grid: Whether each field has an axis of its own.
    """

    values: Any
    names: tuple[str, ...] = eqx.field(static=True)
    points: tuple[Any, ...]
    grid: bool = eqx.field(static=True)

    @property
    def axes(self) -> dict[str, Any]:
        """The swept values by field name."""
        return dict(zip(self.names, self.points, strict=True))

    @property
    def failures(self) -> dict[Status, int]:
        """How many scenarios failed, for each status that occurs."""
        counts = {status: int(np.count_nonzero(self.status == status)) for status in Status}
        return {status: n for status, n in counts.items() if n and status != Status.OK}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each scenario, indexed by the swept fields; a column for each output."""
        import pandas as pd

        levels = list(self._labels().values())
        if len(levels) == 1:
            index = pd.Index(levels[0], name=self.names[0])
        elif self.grid:
            index = pd.MultiIndex.from_product(levels, names=self.names)
        else:
            index = pd.MultiIndex.from_arrays(levels, names=self.names)
        columns: dict[str, Any] = {}
        for name, array in self._outputs().items():
            for element in np.ndindex(array.shape[self.status.ndim :]):
                label = f"{name}[{','.join(map(str, element))}]" if element else name
                columns[label] = array[(..., *element)].ravel()
        columns["status"] = pd.Categorical.from_codes(
            columns["status"], pd.Index(Status.__members__)
        )
        return pd.DataFrame(columns, index=index)

    def to_xarray(self) -> "xr.Dataset":
        """A dataset with a dimension for each swept field, or `scenario` for paired values."""
        try:
            import xarray as xr
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: install jaxprem[xarray]") from error

        front = self.names if self.grid else ("scenario",)
        variables = {
            name: ((*front, *(f"{name}_{i}" for i in range(array.ndim - len(front)))), array)
            for name, array in self._outputs().items()
        }
        coordinates = {k: (k if self.grid else "scenario", x) for k, x in self._labels().items()}
        return xr.Dataset(variables, coordinates)

    def _labels(self) -> dict[str, np.ndarray]:
        """A field that holds an array is labelled by position."""
        return {name: x if x.ndim == 1 else np.arange(len(x)) for name, x in self.axes.items()}

    def _outputs(self) -> dict[str, np.ndarray]:
        outputs = {}
        for path, array in jax.tree.leaves_with_path(eqx.filter(self.values, eqx.is_array)):
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "value"
            taken = name in self.names or (name == "status" and not isinstance(self.values, Result))
            outputs[f"value.{name}" if taken else name] = np.asarray(array)
        return outputs | {"status": np.asarray(self.status)}
