"""Laws as a user would write them: one formula each, with no care for the edges."""

import jax.numpy as jnp

import jaxprem as jp
from jaxprem import distributions as dist


class LogLogistic(dist.Custom):
    shape: float = jp.positive()
    scale: float = jp.positive()

    def log_sf(self, x):
        return -jnp.log1p((x / self.scale) ** self.shape)


class Weibull(dist.Custom):
    shape: float = jp.positive()
    scale: float = jp.positive()

    def log_sf(self, x):
        return -((x / self.scale) ** self.shape)


class Bounded(dist.Custom):
    """A beta law on (start, end). The formula is positive below that and NaN above."""

    power: float = jp.positive()
    start: float = jp.non_negative()
    end: float = jp.positive()

    def log_sf(self, x):
        return self.power * jnp.log((self.end - x) / (self.end - self.start))


class Steps(dist.Custom):
    """A hazard rate that changes at each of `times`."""

    rates: list = jp.positive(ndim=1)
    times: list = jp.positive(ndim=1)

    def log_sf(self, x):
        return -self.rates[0] * x - jnp.diff(self.rates) @ jnp.maximum(x - self.times, 0)

    def exact_mean(self):
        starts = jnp.append(0.0, self.times)
        above = jnp.exp(-jnp.cumsum(jnp.append(0.0, self.rates[:-1] * jnp.diff(starts))))
        return (-jnp.diff(above, append=0.0) / self.rates).sum()
