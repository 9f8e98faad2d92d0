"""Models and results that print their values, where Equinox prints only their shapes."""

from typing import Any

import equinox as eqx
import jax
import numpy as np


class Text(str):
    """A leaf that prints as it stands."""

    def __repr__(self) -> str:
        return str(self)


def show(tree: Any) -> str:
    """`tree` with its numbers to six digits. A long array gives its ends, a traced one its type."""

    def text(leaf: Any) -> Any:
        if not eqx.is_array(leaf) or isinstance(leaf, jax.core.Tracer):
            return leaf
        if not getattr(leaf, "is_fully_addressable", True) or not isinstance(leaf.dtype, np.dtype):
            return leaf
        digits: Any = {"float_kind": "{:.6g}".format, "int_kind": str, "bool": str}
        printed = np.array2string(np.asarray(leaf), 80, None, None, ", ", formatter=digits, **_LONG)
        return Text(printed + (f" of shape {leaf.shape}" if "..." in printed else ""))

    return eqx.tree_pformat(jax.tree.map(text, tree))


_LONG: dict[str, Any] = {"threshold": 16, "edgeitems": 3}
