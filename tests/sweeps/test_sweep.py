import dataclasses
import io
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem.sweeps import _memory, _program, _progress, _scenarios
from tests import rules
from tests.numerics.test_core import Toy, solve

LAW = dist.Gamma(2, 3)
VALUES = {"shape": [1, 2, 3], "rate": np.array([1.0, 2.0, 4.0, 8.0, 16.0])}
MEANS = np.outer(VALUES["shape"], 1 / VALUES["rate"])


def mean(law):
    return law.mean()


@pytest.mark.parametrize("chunk", [None, 4])
def test_grid(chunk):
    assert_allclose(jp.sweep(mean, LAW, VALUES, chunk=chunk).values, MEANS)


def test_paired_nested_and_array_fields():
    law = dist.Mixture([0.5, 0.5], [dist.Constant(1), dist.Exponential(1)])
    values = {"components.0.value": [2, 4], "weights": [[1, 0], [0.25, 0.75]]}
    result = jp.sweep(mean, law, values, grid=False)
    assert_allclose(result.values, [2, 1.75])
    assert result.to_xarray()["value"].dims == ("scenario",)
    assert result.to_pandas().index.names == list(values)


def test_a_gradient_keeps_the_models_structure_and_sizes_come_from_the_values():
    result = jp.sweep(jax.grad(lambda m: solve(m).value), Toy(1), {"length": [3, 27]})
    assert_allclose(result.values.length, [0.5, 1 / 6])
    assert jax.tree.structure(result.values) == jax.tree.structure(Toy(1))


def test_sizes_come_from_every_chunk():
    lengths = np.where(np.arange(200_000) == 100_000, 27, 3)
    assert not jp.sweep(solve, Toy(1), {"length": lengths}).failures


def test_failures_are_counted_and_labelled():
    result = jp.sweep(solve, Toy(1), {"length": [3, -1, 1e9], "ratio": [0.5, 2]})
    status = jp.Status
    assert result.failures == {status.INVALID_INPUT: 2, status.UNBOUNDED: 2, status.TOO_SMALL: 1}
    frame = result.to_pandas()
    assert frame.loc[(3, 0.5), "value"] == 3
    assert frame.loc[(3, 2), "status"] == "UNBOUNDED"
    assert result.to_xarray()["value"].sel(length=3, ratio=0.5) == 3


def test_a_bare_number_that_is_not_finite_fails_its_scenario():
    result = jp.sweep(lambda law: jnp.log(law.shape - 2), LAW, {"shape": [1, 2, 3]})
    assert result.status.tolist() == [jp.Status.NOT_CONVERGED, jp.Status.UNBOUNDED, jp.Status.OK]


def test_a_second_call_compiles_nothing():
    jp.sweep(solve, Toy(1), {"length": [1, 2, 3]})
    with rules.no_compilation():
        jp.sweep(solve, Toy(2, 0.1), {"length": np.array([1.5, 2.5, 3.5, 3.9])})


def test_a_lambda_sees_what_it_closes_over():
    for factor in (1.0, np.arange(2000.0), np.arange(2000.0) ** 2):
        result = jp.sweep(lambda d, factor=factor: (d.mean() * factor).sum(), LAW, VALUES)
        assert_allclose(result.values, MEANS * np.sum(factor))


def test_a_new_function_sees_the_large_jax_array_that_it_closes_over():
    for k in (1.0, 2.0):
        w = k * jnp.linspace(0, 2, 1000)
        swept = jp.sweep(lambda d: (d.rate * w).mean(), LAW, {"rate": [0.1]})  # noqa: B023
        assert_allclose(swept.values, [0.1 * k])


@dataclasses.dataclass
class Scaled:
    factor: float

    def __call__(self, law):
        return law.rate * self.factor

    def method(self, law):
        return self(law)


ROUTES = {
    "sweep": lambda fn: jp.sweep(fn, LAW, {"rate": [3.0]}).values[0],
    "sensitivity": lambda fn: jp.sensitivity(fn, LAW).value,
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=list(ROUTES))
def test_an_object_that_changes_is_followed(route):
    scaled = Scaled(1.0)
    for scaled.factor in (1.0, 2.0):
        assert route(scaled.method) == route(scaled) == 3 * scaled.factor


def test_a_function_is_traced_again_whenever_jit_would_be():
    scaled = Scaled(1.0)

    def fn(law):
        return scaled(law)

    jitted, swept = jax.jit(fn), ROUTES["sweep"]
    assert swept(fn) == jitted(LAW) == 3
    scaled.factor = 2.0
    with jax.default_matmul_precision("highest"):
        assert swept(fn) == jitted(LAW) == 6
    scaled.factor = 3.0
    jax.clear_caches()
    assert swept(fn) == jitted(LAW) == 9


def test_a_sweep_compiles_once_and_runs_at_once_under_jit():
    compilations = []

    def listen(event, _, **details):
        compilations.extend([event] * event.endswith("backend_compile_duration"))

    jp.sweep(mean, LAW, VALUES)
    jax.monitoring.register_event_duration_secs_listener(listen)
    jp.sweep(lambda d: d.shape / d.rate, LAW, VALUES)
    jax.monitoring.unregister_event_duration_listener(listen)
    assert len(compilations) == 1
    assert_allclose(jax.jit(lambda: jp.sweep(mean, LAW, VALUES).values)(), MEANS)


@pytest.mark.parametrize("late", [False, True])
def test_a_chunk_that_exhausts_memory_is_halved(monkeypatch, late):
    error, widths = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"), []

    class Lost:
        def __array__(self, *args, **kwargs):
            raise error

    def short_of_memory(arrays, columns):
        widths.append(len(columns[0]))
        if widths[-1] <= room:
            return run(arrays, columns)
        if not late:
            raise error
        return [Lost(), Lost()], None

    program = _program.Program(mean, LAW, _scenarios.Scenarios(LAW, VALUES, True), 8)
    run, program._run, room = program._run, short_of_memory, 2
    parts = [means for means, _ in program.map(map(program.numbers, range(2)))]
    assert_allclose(np.concatenate(parts), MEANS.ravel())
    assert sorted(set(widths)) == [2, 4, 8]
    room = 0
    with pytest.raises(jax.errors.JaxRuntimeError):
        list(program.map([program.numbers(0)]))


def test_an_accelerators_chunk_follows_its_own_memory(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    def width(gigabytes):
        device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes << 30})
        return _memory.fitting_width(
            lambda n: SimpleNamespace(temp_size_in_bytes=n * 100_000, output_size_in_bytes=0),
            2**24,
            SimpleNamespace(local_devices=[device]),
        )

    assert [width(2), width(16), width(80)] == [2048, 32_768, 131_072]


def test_the_chunk_bounds_memory():
    def hungry(law):
        return jnp.sort(jnp.sin(law.rate * jnp.arange(200_000.0)))[7]

    scenarios = jp.sweeps._scenarios.Scenarios(LAW, {"rate": np.ones(10_000)}, True)
    assert 1 < jp.sweeps._program.Program(hungry, LAW, scenarios, None).chunk * 200_000 * 8 <= 2**28


def test_a_sweep_can_itself_be_differentiated():
    total = jax.grad(lambda law: jp.sweep(mean, law, {"rate": [1, 2]}).values.sum())
    assert total(LAW).shape == 1.5


def test_progress_shows_only_on_a_terminal(monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    for terminal in (False, True):
        stream = io.StringIO()
        monkeypatch.setattr(stream, "isatty", lambda terminal=terminal: terminal)
        monkeypatch.setattr(sys, "stderr", stream)
        assert_allclose(jp.sweep(mean, LAW, VALUES, chunk=4).values, MEANS)
        assert ("Sweeping" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("values", "grid", "message"),
    [
        ({"betwen": [1]}, True, "Did you mean 'between'"),
        ({"periods": [1, 2]}, True, "fixes array shapes"),
        ({"mean": 1}, True, "list of one or more numbers"),
        ({"mean": []}, True, "list of one or more numbers"),
        ({"mean": [1], "within": [1, 2]}, False, "one length"),
        (dict.fromkeys(["mean", "between", "within"], np.ones(10**4)), True, "too many"),
        ({}, True, "needs a dict"),
    ],
)
def test_bad_values(values, grid, message):
    with pytest.raises(ValueError, match=message):
        jp.sweep(jp.credibility.solve, jp.credibility.Model(1, 1, 1, 3), values, grid)


def test_sensitivity():
    result = jp.sensitivity(mean, LAW)
    assert result.ok
    assert_allclose([result.value, *result.derivatives.values()], [2 / 3, 1 / 3, -2 / 9])
    assert result.elasticities == pytest.approx({"shape": 1, "rate": -1})
    sized = jp.sensitivity(solve, Toy(27), ["length"])
    assert sized.elasticities["length"].value == pytest.approx(0.5)
    assert jp.sensitivity(solve, Toy(27, 2), ["length"]).status == jp.Status.UNBOUNDED


def test_sensitivity_of_arrays_to_arrays():
    result = jp.sensitivity(lambda d: d.excess_moment(1, [0, 2]), dist.Empirical([1, 3]))
    assert_array_equal(result.derivatives["values"], [[0.5, 0.5], [0, 0.5]])
    assert_allclose(result.elasticities["values"], [[0.25, 0.75], [0, 3]])
