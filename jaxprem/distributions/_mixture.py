"""Finite mixtures of any distributions."""

import math
from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import PROBABILITY, Real, component, epsilon, implicit_root, parameter
from ._base import Distribution
from ._tails import crossing


class Mixture(Distribution):
    """Z is drawn from `components[i]` with probability `weights[i]`.

    The weights must sum to 1 within 1e-4. They are divided by their sum in use, so a derivative
    in one weight moves probability to it from all components in proportion.
    """

    weights: Float[Real, "components"] = parameter(PROBABILITY, ndim=1)
    components: Sequence[Distribution] = component(object)

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = tuple(self.components) if isinstance(self.components, Iterable) else ()
        if len(parts) != self.weights.size or not all(isinstance(x, Distribution) for x in parts):
            raise ValueError(
                f"Mixture.components must be {self.weights.size} distributions, one for each "
                f"weight, got {self.components!r}"
            )
        self.components = parts

    def relations(self) -> Iterable[tuple[Array, str]]:
        yield jnp.abs(self.weights.sum() - 1) <= 1e-4, "weights must sum to 1, got {weights}"

    def tail_index(self) -> Array:
        return jnp.where(*self._each(lambda part: part.tail_index())[1:], jnp.inf).min()

    def tail_rate(self) -> Array:
        return jnp.where(*self._each(lambda part: part.tail_rate())[1:], jnp.inf).min()

    def atoms(self) -> tuple[Array, Array]:
        return self._join([part.atoms() for part in self.components])

    def kinks(self) -> Array:
        return jnp.concatenate([part.kinks() for part in self.components])

    def quadrature(
        self, lower: Array | float = -math.inf, upper: Array | float = math.inf, points: int = 64
    ) -> tuple[Array, Array]:
        return self._join([part.quadrature(lower, upper, points) for part in self.components])

    def _join(self, rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        shares = self.weights / self.weights.sum()
        masses = [shares[i] * mass for i, (_, mass) in enumerate(rules)]
        return jnp.concatenate([points for points, _ in rules]), jnp.concatenate(masses)

    def _each(self, fn: Callable[[Distribution], Array]) -> tuple[Array, Array, Array]:
        """Each component's share, whether it has any, and `fn` of it, stacked on a first axis."""
        values = jnp.stack([fn(part) for part in self.components])
        shares = (self.weights / self.weights.sum()).reshape((-1,) + (1,) * (values.ndim - 1))
        return shares, shares > 0, values

    def _average(self, fn: Callable[[Distribution], Array]) -> Array:
        shares, present, values = self._each(fn)
        infinite = values == jnp.inf
        total = (shares * jnp.where(infinite, 0, values)).sum(0)
        return jnp.where((infinite & present).any(0), jnp.inf, total)

    @staticmethod
    def _log_average(shares: Array, present: Array, logs: Array) -> Array:
        top = jax.lax.stop_gradient(jnp.where(present, logs, -jnp.inf).max(0))
        finite = jnp.isfinite(top)
        shifted = jnp.where(finite[None], logs - jnp.where(finite, top, 0)[None], 0)
        shifted = jnp.where(present, shifted, jnp.minimum(shifted, 60))
        return top + jnp.log((shares * jnp.exp(shifted)).sum(0))

    def _sf(self, x: Array) -> Array:
        return self._average(lambda part: part.sf(x))

    def _log_sf(self, x: Array) -> Array:
        shares, present, logs = self._each(lambda part: part.log_sf(x))
        below = -(shares * jnp.expm1(logs)).sum(0)
        small = below < 0.5
        near = jnp.log1p(-jnp.where(small, below, 0))
        return jnp.where(small, near, self._log_average(shares, present, logs))

    def _log_prob(self, x: Array) -> Array:
        return self._log_average(*self._each(lambda part: part.log_prob(x)))

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        law, level = jax.lax.stop_gradient((self, log_sf))
        _, present, ends = law._each(lambda part: part.inverse_log_sf(level))
        least, most = jnp.where(present, ends, jnp.inf).min(0), jnp.where(present, ends, 0).max(0)
        rounding = 4 * epsilon(level)
        _, root = crossing(law.log_sf, level * (1 - rounding), least, most)
        x = implicit_root(lambda x: self.log_sf(x) - jnp.where(level > -jnp.inf, log_sf, 0), root)
        at_zero = (least == 0) & (law.log_sf(least) <= level * (1 - rounding))
        x = jnp.where(level == -jnp.inf, most, jnp.where(at_zero, 0, x))
        atoms = jnp.sort(self.atoms()[0])
        if atoms.size == 0:
            return x
        nearest = atoms[jnp.minimum(jnp.searchsorted(atoms, x * (1 - rounding)), atoms.size - 1)]
        return jnp.where(jnp.abs(nearest - x) <= rounding * nearest, nearest, x)

    def _mean(self) -> Array:
        return self._average(lambda part: part.mean())

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        choice, *keys = jax.random.split(key, len(self.components) + 1)
        draws = [part.sample(own, shape) for part, own in zip(self.components, keys, strict=True)]
        chosen = jax.random.choice(choice, len(draws), shape, p=self.weights)
        return jnp.take_along_axis(jnp.stack(draws), chosen[None], axis=0)[0]

    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        return self._average(lambda part: part.excess_moment(order, lower, upper))
