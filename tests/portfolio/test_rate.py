"""A book's rates against closed forms, and their derivatives against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprem as jp
from jaxprem import portfolio

LOSSES = np.array([[10.0, 12, 11], [50, 55, 45], [5, 4, 6], [20, 31, 24]])
GROUPS, PERIODS = np.repeat(["d", "c", "b", "a"], 3), np.tile([2021, 2022, 2023], 4)


def rate(losses=LOSSES, exposures=None, **options):
    return portfolio.rate(jnp.ravel(losses), GROUPS, PERIODS, exposures, **options)


def buhlmann(losses):
    within = losses.var(axis=1, ddof=1).mean()
    z = 3 / (3 + within / (losses.mean(axis=1).var(ddof=1) - within / 3))
    return z, (z * losses.mean(axis=1) + (1 - z) * losses.mean())[::-1]


def test_premiums_are_buhlmanns_in_any_order_of_rows():
    order = np.random.default_rng(0).permutation(12)
    rating = portfolio.rate(LOSSES.ravel()[order], list(GROUPS[order]), PERIODS[order])
    assert rating.ok
    assert list(rating.groups) == ["a", "b", "c", "d"]
    np.testing.assert_allclose(rating.credibility, buhlmann(LOSSES)[0])
    np.testing.assert_allclose(rating.premiums, buhlmann(LOSSES)[1])


def test_the_excess_over_a_cap_is_shared():
    capped = np.minimum(LOSSES, 30)
    expected = buhlmann(capped)[1] + (LOSSES - capped).mean()
    np.testing.assert_allclose(rate(large_loss_cap=30).premiums, expected)


def test_rows_of_one_policy_and_period_are_summed():
    halves = np.tile(LOSSES.ravel() / 2, 2), np.tile(GROUPS, 2), np.tile(PERIODS, 2), 0.5
    np.testing.assert_allclose(portfolio.rate(*halves).premiums, buhlmann(LOSSES)[1])


def test_losses_are_developed_and_trended_to_the_next_period():
    levels = np.array([1.05 * 1.05 * 1.1, 1.05 * 1.1 * 1.2, 1.1 * 1.5])
    rating = rate(trend=[0.1, 0.05], development=[1.5, 1.2])
    np.testing.assert_allclose(rating.premiums, buhlmann(LOSSES * levels)[1])


def test_a_missing_year_still_counts_for_the_trend():
    book = portfolio.Book.of([0, 0], [0, 1], np.ones(2), ["2019", "2021"])
    np.testing.assert_allclose(portfolio.levels(book.ages, 0.1), [1.1**3, 1.1])


@pytest.mark.parametrize(("usual", "quoted"), [(1.0, 1.0), (2.0, 0.25), (0.5, 0.25)])
def test_only_shares_of_a_period_are_quoted_for_a_whole_one(usual, quoted):
    assert rate(exposures=np.append(np.full(11, usual), 0.25)).exposures[0] == quoted


def test_gradients_in_losses_and_exposures():
    def premium(x):
        return rate(*x, large_loss_cap=52).premiums[2]

    point = jnp.stack([LOSSES.ravel(), jnp.linspace(2, 3, 12)])
    direction = np.random.default_rng(1).normal(size=point.shape)
    slope = (premium(point + 1e-5 * direction) - premium(point - 1e-5 * direction)) / 2e-5
    assert jnp.vdot(jax.jit(jax.grad(premium))(point), direction) == pytest.approx(
        float(slope), rel=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(12), GROUPS, PERIODS), "nothing to rate"),
        ((np.ones(12), GROUPS[1:], PERIODS), "groups must hold 12"),
        ((np.ones(12), GROUPS, [None, *PERIODS[1:]]), "periods has 1 missing"),
        ((np.ones(12), GROUPS, PERIODS, -np.ones(12)), "exposures must be in"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        portfolio.rate(*arguments)


def test_a_gradient_from_a_decision_through_the_tariff_to_single_claims():
    rng = np.random.default_rng(0)
    policy, period = np.indices((60, 3)).reshape(2, -1)
    zone = policy % 3
    row = np.repeat(
        np.arange(180), rng.poisson(np.array([1, 2, 4])[zone] * rng.gamma(3, 1 / 3, 60)[policy])
    )
    claims = jnp.asarray(rng.lognormal(6, 0.7, row.size))

    def price(claims):
        losses = jax.ops.segment_sum(claims, row, 180)
        rating = portfolio.rate(losses, policy, period, factors={"zone": zone})
        expected = rating.premiums[zone[::3] == 0].sum()  # of the cheapest zone alone
        best = portfolio.competition(expected, expected / 14_000, -1, max_rise=0.9, horizon=1)
        return best.prices[0], rating

    found = jax.jit(jax.value_and_grad(price, has_aux=True))
    (best, rating), gradient = found(claims)
    assert rating.status == jp.Status.OK
    assert 0.8 < best < 1.9
    assert rating.relativities[2] > 2 * rating.relativities[0]
    for claim in (np.argmax(zone[row] == 0), np.argmax(zone[row] == 2), claims.argmax()):
        up, down = (found(claims.at[claim].add(h))[0][0] for h in (1.0, -1.0))
        assert gradient[claim] != 0
        assert gradient[claim] == pytest.approx(float(up - down) / 2, rel=1e-3)
