"""How a computation says whether its numbers can be used."""

import enum
from typing import Any, dataclass_transform

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int

from ._printing import Text, show


class Status(enum.IntEnum):
    """Why a result is, or is not, usable. Results hold these as `int32` arrays.

    Attributes:
        OK: The numbers are good to the documented accuracy.
        INVALID_INPUT: A traced parameter lies outside its range. A concrete one raises instead.
        NOT_CONVERGED: An iteration stopped short of its tolerance, or precision ran out.
        UNBOUNDED: The problem has no finite optimum.
        TOO_SMALL: The grid or state count cannot hold this scenario: pass a larger one.
    """

    OK = 0
    INVALID_INPUT = 1
    NOT_CONVERGED = 2
    UNBOUNDED = 3
    TOO_SMALL = 4


def diagnostic() -> Any:
    """Declare a result's field that survives a failure, because it helps to explain it."""
    return eqx.field(metadata={"diagnostic": True})


def infinite_if_unbounded() -> Any:
    """Declare a result's field whose answer is inf, not NaN, under `UNBOUNDED`."""
    return eqx.field(metadata={"infinite_if_unbounded": True})


@dataclass_transform(field_specifiers=(eqx.field, diagnostic, infinite_if_unbounded))
class Result(eqx.Module):
    """What every solver returns. A failed result holds NaN, or -1 in its integers.

    Attributes:
        status: A `Status` code.
    """

    status: Int[Array, "*answers"] = eqx.field(kw_only=True)

    def __repr__(self) -> str:
        status = self.status
        one = eqx.is_array(status) and not isinstance(status, jax.core.Tracer) and status.ndim == 0
        if one and jnp.issubdtype(status.dtype, jnp.integer):
            return show(eqx.tree_at(lambda x: x.status, self, Text(Status(int(status)).name)))
        return show(self)

    @property
    def ok(self) -> Bool[Array, "*answers"]:
        """Whether the status is `OK`."""
        return self.status == Status.OK


def first_failure(*checks: tuple[ArrayLike, ArrayLike]) -> Array:
    """The status of the first `(failed, status)` pair that failed, or else `OK`."""
    status = jnp.asarray(Status.OK, jnp.int32)
    for failed, code in reversed(checks):
        status = jnp.where(failed, jnp.asarray(code, jnp.int32), status)
    return status
