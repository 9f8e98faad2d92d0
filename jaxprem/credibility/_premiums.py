"""Premiums for claim histories, and what they come to on average for a known risk."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import NON_NEGATIVE, REAL, Domain, Numbers, divide, kernel
from ._model import Model, all_exposures, check_weights, terms

_CLAIMS = Domain(missing=True)


@kernel(weights=REAL, claims=_CLAIMS)
def premiums(
    model: Model, weights: Float[Numbers, "*#batch periods"], claims: Float[Numbers, "*#batch seen"]
) -> Float[Array, "*batch known"]:
    """The premiums Pₜ = αₜ·(claims so far + exposure to run × βₜ) that the claims determine.

    The paper's (2).

    Args:
        model: The policy.
        weights: α for each period. Leading axes broadcast against those of `claims`.
        claims: n ≥ `history` period totals on the last axis, history first, for any number of
            policies on the axes before. NaN marks a missing period: it earns no credibility,
            and within the policy it counts at its prediction.

    Returns:
        min(n − history + 1, periods) premiums on the last axis.
    """
    weights, claims = check_weights(model, weights), jnp.asarray(claims)
    rate = _predictor(model, claims)
    due = rate.shape[-1]
    own = claims[..., model.history : model.history + due - 1]
    future = all_exposures(model)[model.history :]
    remaining = jnp.broadcast_to(jnp.cumsum(future[::-1])[::-1][:due], rate.shape)
    missed = _before(jnp.where(jnp.isnan(own), jnp.broadcast_to(future[: due - 1], own.shape), 0))
    base = _before(jnp.where(jnp.isnan(own), 0, own)) + (remaining + missed) * rate
    return jnp.multiply(*jnp.broadcast_arrays(weights[..., :due], base))


@kernel(claims=_CLAIMS)
def one_period_premiums(
    model: Model, claims: Float[Numbers, "*batch seen"]
) -> Float[Array, "*batch known"]:
    """Classical credibility premiums, exposure × βₜ, for the same periods as `premiums` gives.

    βₜ is the paper's (1).
    """
    rate = _predictor(model, jnp.asarray(claims))
    exposures = all_exposures(model)[model.history : model.history + rate.shape[-1]]
    return jnp.broadcast_to(exposures, rate.shape) * rate


@kernel(risk_mean=NON_NEGATIVE)
def expected_difference(
    model: Model, risk_mean: Float[Numbers, "*batch"]
) -> Float[Array, "*batch periods"]:
    """Uₜ: how much more a risk pays on average under pro-rata weights than period by period.

    Args:
        model: The policy.
        risk_mean: The risk's true mean for a unit of exposure. The periods go on a new last axis.
    """
    t = terms(model)
    excess = (jnp.asarray(risk_mean) - model.mean) * (t.unit / model.mean)
    return jnp.tensordot(excess, t.share * t.used * t.complement, axes=0)


def _before(amounts: Array) -> Array:
    """The total before each position on the last axis, and after the last."""
    return jnp.cumulative_sum(amounts, axis=-1, include_initial=True)


def _predictor(model: Model, claims: Array) -> Array:
    """βₜ for each period whose past is in `claims`."""
    if claims.ndim == 0 or claims.shape[-1] < model.history:
        raise ValueError(
            f"claims must hold at least history = {model.history} periods on the last axis, "
            f"got shape {claims.shape}; mark a missing period with NaN"
        )
    claims = claims[..., : model.history + model.periods - 1]
    exposures = jnp.broadcast_to(all_exposures(model)[: claims.shape[-1]], claims.shape)
    observed = ~jnp.isnan(claims) & (exposures > 0)
    seen = _before(jnp.where(observed, exposures, 0))[..., model.history :]
    total = _before(jnp.where(observed, claims, 0))[..., model.history :]
    spread = model.within + model.between * seen
    prior = divide(model.within, spread, 1.0) * model.mean
    return prior + divide(model.between, spread) * total
