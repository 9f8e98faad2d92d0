"""Compiled programs kept on disk."""

import jax
import jax.numpy as jnp
import pytest

from jaxprem import distributions as dist
from jaxprem.numerics import jit, keep_programs

TRACES = []


@jit
def scaled(law, factor):
    TRACES.append(factor)
    return dist.Exponential(law.rate * factor), "label"


@pytest.fixture
def folder(tmp_path):
    TRACES.clear()
    keep_programs(tmp_path)
    yield tmp_path
    keep_programs(None)


def test_a_kept_program_is_not_traced_again(folder):
    scaled(dist.Exponential(1), 2)
    keep_programs(folder)  # forgets what is in memory
    law, label = scaled(dist.Exponential(5), 2)
    assert (law.rate, label, TRACES) == (10, "label", [2])


def test_static_values_shapes_and_dtypes_each_get_their_own(folder):
    assert scaled(dist.Exponential(1), 2)[0].rate == 2
    assert scaled(dist.Exponential(1), 3)[0].rate == 3
    assert scaled(dist.Exponential(jnp.float32(1)), 3)[0].rate.dtype == jnp.float32
    assert len(list(folder.iterdir())) == 3


def test_a_damaged_program_is_compiled_again(folder):
    scaled(dist.Exponential(1), 2)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-10])
    keep_programs(folder)
    assert scaled(dist.Exponential(5), 2)[0].rate == 10
    assert TRACES == [2, 2]


def test_transformations_still_see_the_function(folder):
    assert jax.grad(lambda law: scaled(law, 7)[0].rate)(dist.Exponential(1)).rate == 7
