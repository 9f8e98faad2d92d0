"""The Bühlmann-Straub estimators against a plain loop, and against R's actuar on public data."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.calibrate import credibility

GROUPS = np.repeat(np.arange(8), [1, 1, 2, 3, 5, 8, 10, 10])


def panel(rng, spread=1.0):
    exposures = np.exp(rng.normal(0, 1, GROUPS.size))
    means = np.exp(spread * rng.normal(size=8))[GROUPS]
    return rng.gamma(3 * exposures, means), exposures


def by_loop(losses, groups, exposures):
    keys = np.unique(groups)
    w = np.array([exposures[groups == k].sum() for k in keys])
    x = np.array([losses[groups == k].sum() for k in keys]) / w
    misses = losses / exposures - x[np.searchsorted(keys, groups)]
    within = exposures @ misses**2 / (len(losses) - len(keys))
    overall = w @ x / w.sum()
    raw = (w @ (x - overall) ** 2 - (len(keys) - 1) * within) / (w.sum() - w @ w / w.sum())
    z = w / (w + within / raw) if raw > 0 else 0 * w
    mean = z @ x / z.sum() if raw > 0 else overall
    return {
        "mean": mean,
        "between": max(raw, 0),
        "raw_between": raw,
        "within": within,
        "factors": z,
        "premiums": z * x + (1 - z) * mean,
    }


def assert_fits(fit, expected, rtol=1e-10):
    assert fit.ok
    for name, value in expected.items():
        assert_allclose(getattr(fit, name), value, rtol, err_msg=name)


@pytest.mark.parametrize(("x64", "rtol"), [(True, 1e-10), (False, 1e-3)])
def test_unbalanced_panels_in_any_unit_and_order(x64, rtol):
    rng, signs = np.random.default_rng(0), set()
    for spread in [0, 0.3, 1] * 10:
        (losses, exposures), order = panel(rng, spread), rng.permutation(GROUPS.size)
        money, volume = 10 ** rng.uniform(-4, 9, 2)
        columns = losses[order] * money, GROUPS[order], exposures[order] * volume
        with jax.enable_x64(x64):
            fit = credibility(*columns)
        assert_fits(fit, by_loop(*columns), rtol)
        signs.add(bool(fit.raw_between > 0))
    assert signs == {False, True}


@pytest.mark.parametrize(
    "kind", [list, pd.Series, pl.Series, lambda x: pd.Series(x).convert_dtypes()]
)
def test_missing_rows_are_left_out_and_counted(kind):
    losses, exposures = panel(np.random.default_rng(1))
    columns = [losses.tolist(), [f"policy {k}" for k in GROUPS], exposures.tolist()]
    columns[0][0] = columns[1][20] = columns[2][21] = None
    columns[2][39] = 0.0
    fit = credibility(*map(kind, columns))
    kept = np.delete(np.arange(GROUPS.size), [0, 20, 21, 39])
    expected = by_loop(losses[kept], GROUPS[kept], exposures[kept])
    expected["factors"] = [0, *expected["factors"]]
    expected["premiums"] = [expected["mean"], *expected["premiums"]]
    assert_fits(fit, expected)
    assert fit.left_out == 4
    assert fit.groups.tolist() == [f"policy {k}" for k in range(8)]


def test_keys_are_kept_as_given():
    losses, exposures = panel(np.random.default_rng(1))
    assert credibility(losses, GROUPS + 2**60, exposures).groups[1] == 2**60 + 1
    mixed = [*"0123456", 7]
    assert credibility(losses, [mixed[k] for k in GROUPS], exposures).groups.tolist() == mixed


def test_equal_losses_give_no_credibility():
    for level in 0, 2:
        fit = credibility(np.full(40, level), GROUPS, np.ones(40))
        assert_fits(fit, {"mean": level, "between": 0, "within": 0, "factors": 0})


def test_gradients_are_right_and_a_failed_panel_spoils_no_other():
    losses, exposures = panel(np.random.default_rng(2))
    direction = np.random.default_rng(3).normal(size=(2, 40)) * [losses, exposures]

    def total(losses, exposures, groups):
        fits = jax.vmap(credibility, (None, None, 0))(losses, groups, exposures)
        return fits.premiums[0, 3], fits

    batch = np.stack([exposures, -exposures, 0 * exposures])
    slopes, fits = jax.jit(jax.grad(total, (0, 1), has_aux=True))(losses, batch, GROUPS)
    assert fits.status.tolist() == [jp.Status.OK] + [jp.Status.INVALID_INPUT] * 2
    assert_allclose(fits.premiums[0, :8], by_loop(losses, GROUPS, exposures)["premiums"])
    assert fits.groups[0, :9].tolist() == [*range(8), 7]
    up, down = (
        by_loop(losses + h * direction[0], GROUPS, exposures + h * direction[1])["premiums"][3]
        for h in (1e-6, -1e-6)
    )
    assert_allclose(
        slopes[0] @ direction[0] + slopes[1][0] @ direction[1], (up - down) / 2e-6, 1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(40), GROUPS, 1.0 * (GROUPS == 7)), "at least two groups"),
        ((np.ones(40), GROUPS, 1.0 * (GROUPS < 2)), "two periods"),
        (([1, 2], [1, 2, 3]), "groups must hold 2 keys"),
        (([1, 2], [1, 2], [1, -1]), r"exposures must be in \[0, inf\), got -1.0 at index 1"),
        (([1, np.inf], [1, 2]), "losses must be in"),
        (([], []), "at least one number"),
    ],
)
def test_unusable_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        credibility(*arguments)


def test_hachemeister(data):
    table = pd.read_csv(data / "hachemeister.csv")
    ratios, weights = (table.filter(like=name).to_numpy().ravel() for name in ("ratio", "weight"))
    states = np.repeat(table.state, 12)
    plain = {"mean": 1671.016667, "between": 72310.024621, "within": 46040.471212}
    plain["premiums"] = [2044.04099, 1518.58774, 1814.23433, 1375.98733, 1602.23294]
    assert_fits(credibility(ratios, states), plain, 1e-8)
    straub = {"mean": 1683.713437, "between": 89638.726233, "within": 139120025.925}
    straub["premiums"] = [2055.16535, 1523.70628, 1793.44360, 1442.96655, 1603.28540]
    assert_fits(credibility(ratios * weights, states, weights), straub, 1e-8)


def test_wisconsin(data):
    table = pd.read_csv(data / "wisconsin_policies.csv")
    for losses, exposures, expected in [
        (table.y, table.BCcov, [4.63704576833e-4, -1.27588208726e-6, 987.782398158]),
        (table.Freq, table.BCcov, [3.80881842560e-8, 2.92906960385e-15, 9.02424800235e-8]),
        (table.y, np.ones(len(table)), [17056.7014741, 7.12102463256e9, 4.59968454878e10]),
    ]:
        fit = credibility(losses, table.PolicyNum, exposures)
        assert_allclose([fit.mean, fit.raw_between, fit.within], expected, 1e-10)
    assert_allclose(fit.premiums[fit.groups.tolist().index(120002)], 10211.2024715, 1e-10)
    capped = credibility(table.y.clip(upper=100_000), table.PolicyNum, table.BCcov)
    assert_allclose(capped.between, 4.5629e-9, atol=5e-14)
