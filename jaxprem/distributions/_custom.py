"""A distribution from one formula, the log of its survival function."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Scalar

from ..numerics import (
    ANYTHING,
    Numbers,
    by_forward_mode,
    compiled,
    concrete,
    elementwise,
    implicit_root,
)
from ._base import Points
from ._continuous import Continuous
from ._layers import layers
from ._panels import panels
from ._tails import Curve, crossing, survey

Formula = Callable[[Any, Scalar], Scalar]


class Custom(Continuous):
    """The base of your own distribution. Declare its fields, and write `log_sf`.

    ```python
    class Gompertz(dist.Custom):
        shape: float = jp.positive()
        scale: float = jp.positive()

        def log_sf(self, x):
            return -self.shape * jnp.expm1(x / self.scale)
    ```

    The density, quantiles, draws, tail and excess moments follow, with their derivatives. Any
    other method may be overridden with a closed form, which is quicker.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "log_sf" in vars(cls):
            _forget_closed_forms(cls)
        for name, complete in _COMPLETIONS.items():
            own = getattr(cls, name)
            if own is not getattr(Custom, name) and not hasattr(own, "formula"):
                method: Any = complete(own)
                method.formula, method.__doc__ = own, own.__doc__ or getattr(Custom, name).__doc__
                setattr(cls, name, method)

    def __check_init__(self) -> None:
        law = concrete(self)
        ends = None if law is None else concrete(_at_both_ends(law))
        if ends is not None and (ends[0] < -1e-6 or ends[1] > -1e-3):
            raise ValueError(
                f"{type(self).__name__}.log_sf must be log P(Z > x), which falls from 0 towards "
                f"-inf, but it runs from {ends[0]:g} to {ends[1]:g}; "
                "for a mass at 0, use a Mixture with Constant(0)"
            )

    @abc.abstractmethod
    def log_sf(self, x: Numbers) -> Points:
        """log P(Z > x). Write it with `jax.numpy`, for one number x above 0.

        It must be continuous, and may have kinks. Outside the support it may be NaN; below the
        support it may also be positive.
        """

    def tail_index(self) -> Scalar:
        return self._decay()[0]

    def tail_rate(self) -> Scalar:
        return self._decay()[1]

    @compiled()
    def kinks(self) -> Array:
        """The 16 sharpest, to a relative 4·√eps and without derivatives. The median fills up."""
        fixed = self._curve(fixed=True)
        tail = survey(fixed, self.dtype)
        knots, jumps, _ = panels(fixed, tail, 1)
        sizes, places = jax.lax.top_k(jnp.abs(jumps), 16)
        return jnp.where(sizes > 0, knots[places], tail.median)

    @compiled()
    def _decay(self) -> Array:
        tail = survey(self._curve(fixed=True), self.dtype)
        return jnp.stack([tail.power, tail.rate])

    def _log_sf(self, x: Array) -> Array:
        return self.log_sf(x)

    def _log_prob(self, x: Array) -> Array:
        def density(law: Any, x: Array) -> Array:
            value, slope = jax.jvp(functools.partial(_formula(law), law), (x,), (jnp.ones_like(x),))
            return jnp.where(value <= 0, value + jnp.log(-slope), -jnp.inf)

        return _log_prob(density, self, x)

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        fixed, level = self._curve(fixed=True), jax.lax.stop_gradient(log_sf)
        below, above = crossing(fixed, level)
        deepest = level == -jnp.inf
        # Just past the end of the support there is no slope, so the point before it stands in.
        root = jnp.where(fixed(above) > -jnp.inf, above, below)
        x = implicit_root(lambda x: self.log_sf(x) - jnp.where(deepest, 0, log_sf), root)
        endless = (below >= jnp.finfo(x.dtype).max / 2) | (
            deepest & ~survey(fixed, self.dtype).bounded
        )
        return jnp.where(level == 0, 0, jnp.where(endless, jnp.inf, x))

    def _mean(self) -> Array:
        return self.excess_moment(1, 0.0)

    def _layers(self, order: int, lower: Array, upper: Array, log_beyond: Array) -> list[Array]:
        curves = self._curve(fixed=False), self._curve(fixed=True)
        moments = layers(*curves, order, lower.ravel(), upper.ravel())
        return [x.reshape(lower.shape) for x in moments]

    def _curve(self, *, fixed: bool) -> Curve:
        """`log_sf` for finite x above 0 alone, which is much less to compile."""
        arrays, static = eqx.partition(self, eqx.is_array)
        still = functools.partial(
            _formula(self), eqx.combine(jax.lax.stop_gradient(arrays), static)
        )
        first, _, far = elementwise(still, _probes(self.dtype))
        if fixed:
            return lambda x: _within_support(elementwise(still, x), first, far)
        return lambda x: _within_support(
            _evaluate(_formula(self), self, x, -jnp.inf, 0), first, far
        )


def _forget_closed_forms(cls: type) -> None:
    """A new `log_sf` outdates the methods that were written beside the one it replaces."""
    for parent in cls.__mro__[1:]:
        if hasattr(vars(parent).get("log_sf"), "formula"):
            for name, value in vars(parent).items():
                outdated = inspect.isfunction(value) and hasattr(Custom, name)
                if outdated and name not in (*vars(cls), "relations") and name[:2] != "__":
                    setattr(cls, name, getattr(Custom, name))
            if issubclass(parent, Smooth) and "kinks" not in vars(cls):
                cls.kinks = Custom.kinks  # type: ignore[attr-defined]


def _formula(law: Any) -> Formula:
    return type(law).log_sf.formula


@eqx.filter_jit
def _at_both_ends(law: Custom) -> Array:
    dtype = law.dtype
    ends = jnp.array([0, jnp.finfo(dtype).max ** 0.9], dtype)
    try:
        return elementwise(functools.partial(_formula(law), law), ends).reshape(2)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{type(law).__name__}.log_sf must be written with jax.numpy, "
            "without NumPy, `math` or `if` on x or the fields"
        ) from error


def _evaluate(formula: Formula, law: Custom, x: Array, least: float, most: float) -> Array:
    """`formula` at each x, with a derivative of 0 where it is not between `least` and `most`.

    In forward mode, a branch of `jnp.where` that is not taken cannot leak NaN into a gradient.
    """
    arrays, static = eqx.partition(law, eqx.is_array)

    def at(arrays: Any, x: Array) -> Array:
        value = jnp.asarray(formula(eqx.combine(arrays, static), x), x.dtype)
        return jnp.where((value > least) & (value < most), value, jax.lax.stop_gradient(value))

    return elementwise(functools.partial(by_forward_mode(at, dense=True), arrays), x)


def _probes(dtype: DTypeLike) -> Array:
    """A point near 0, its double, and a point far out."""
    small = float(jnp.finfo(dtype).tiny) ** 0.5
    return jnp.array([small, 2 * small, 1 / small], dtype)


def _within_support(value: Array, first: Array, far: Array) -> Array:
    """NaN is outside the support: above it if the formula works near 0, below if far out."""
    outside = jnp.where(jnp.isnan(first), jnp.where(jnp.isnan(far), jnp.nan, 0), -jnp.inf)
    return jnp.where(jnp.isnan(value), outside, jnp.where(value > 0, 0, value))


def _log_sf(formula: Formula, law: Custom, x: Array) -> Array:
    inside, probes = (x > 0) & (x < jnp.inf), _probes(x.dtype)
    values = _evaluate(formula, law, jnp.append(jnp.where(inside, x, 1), probes), -jnp.inf, 0)
    first, second, far = jax.lax.stop_gradient(values[-3:])
    value = _within_support(values[:-3].reshape(x.shape), first, far)
    slope = jnp.where(jnp.abs(second - 2 * first) < -1e-4 * first, first / probes[0], 0)
    at_zero = 0 + slope * jnp.where(x == 0, x, 0)
    value = jnp.where(inside, value, jnp.where(x > 0, -jnp.inf, at_zero))
    return jnp.where(jnp.isnan(x), x, value)


def _log_prob(formula: Formula, law: Custom, x: Array) -> Array:
    inside = (x >= 0) & (x < jnp.inf)
    value = _evaluate(formula, law, jnp.where(inside, x, 1), -jnp.inf, jnp.inf)
    return jnp.where(inside & ~jnp.isnan(value), value, jnp.where(jnp.isnan(x), x, -jnp.inf))


def _on_amounts(edges: Callable[[Formula, Custom, Array], Array], formula: Formula) -> Any:
    return compiled(x=ANYTHING)(lambda self, x: edges(formula, self, x))


def _on_levels(formula: Formula) -> Any:
    @compiled(log_sf=ANYTHING)
    def inverse_log_sf(self: Custom, log_sf: Any) -> Array:
        x = _evaluate(formula, self, jnp.where(log_sf <= 0, log_sf, -1), 0, jnp.inf)
        return jnp.where(log_sf <= 0, x, jnp.nan)

    return inverse_log_sf


# Each makes a user's formula a method that takes any numbers and is right at the edges.
_COMPLETIONS: dict[str, Callable[[Formula], Any]] = {
    "log_sf": functools.partial(_on_amounts, _log_sf),
    "log_prob": functools.partial(_on_amounts, _log_prob),
    "inverse_log_sf": _on_levels,
}


class Smooth(Custom):
    """A family whose density jumps nowhere within its support, which spares the search."""

    def kinks(self) -> Array:
        return jnp.zeros(0, self.dtype)
