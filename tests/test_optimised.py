"""The suite compiles without XLA's optimiser. What leans on rounding runs here with it.

A fused multiply-add can break a tie between two peaks, which unoptimised code keeps.
"""

import os
import subprocess
import sys

SCRIPT = """
import jax
jax.config.update("jax_enable_x64", True)
import numpy as np
import jaxprem as jp

def demand(k):
    return 0.115 * jax.nn.sigmoid((1.055 - k) / 0.005) + 0.375 * jax.nn.sigmoid((1.69 - k) / 0.105)

def value(loss_ratio):
    return jp.competition.solve(jp.competition.Model(demand, loss_ratio, 0.22, 0.08, 5)).value

values = jax.jit(jax.vmap(value))(np.linspace(0.57, 0.92, 8))
assert np.isfinite(values).all() and (np.diff(values) < 0).all(), values
np.testing.assert_allclose(values[0], 4.32114, rtol=2e-6)
"""


def test_a_curve_with_two_peaks_under_the_default_compiler():
    quick = "XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS"
    env = {name: x for name, x in os.environ.items() if name not in quick}
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
