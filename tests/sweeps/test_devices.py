"""Sharding, in processes of their own because JAX fixes its devices when it starts."""

import os
import socket
import subprocess
import sys

SCRIPT = """
import sys
import jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(sys.argv[2]))
if len(sys.argv) > 3:
    address = f"127.0.0.1:{sys.argv[3]}"
    jax.distributed.initialize(
        address, 2, int(sys.argv[4]), cluster_detection_method="deactivate",
        coordinator_bind_address=address, initialization_timeout=120,
    )
import numpy as np
import jaxprem as jp

def fn(model):
    return jp.competition.solve(model).value

model = jp.competition.Model(jp.competition.LinearDemand(2, 1), 0.67, 1, 0.06, 10)
values = {"loss_ratio": [0.67, 0.4, -1, 0.67, 0.4, 0.67, 0.4]}
for _ in range(2):
    value = jp.sweep(fn, model, values, chunk=5, checkpoint=sys.argv[1]).values
    a, b = 0.24858117382911532, 3.4818333865831037
    np.testing.assert_allclose(value, [a, b, np.nan, a, b, a, b], rtol=1e-6)
def states(model):
    return jp.cancellation.solve(model).value * 0 + jp.numerics.choose_size(model, "states")
contract = jp.cancellation.Model(3, 2, 8, 0.03, 0.1)
assert jp.sweep(states, contract, {"prior_rate": [2, 16]}).values.tolist() == [64, 64]
for kind in jax.sharding.AxisType.Explicit, jax.sharding.AxisType.Auto:
    for shape in [(1, jax.device_count())] * (jax.process_count() == 1):
        with jax.set_mesh(jax.make_mesh(shape, ("x", "y"), (kind, kind))):
            claims = jax.numpy.linspace(0, 2, 1000)
            swept = jp.sweep(
                lambda m: jp.cancellation.solve(m).value * 0 + (m.loading * claims).mean(),
                contract, {"loading": [0.1, 0.2]},
            )
        np.testing.assert_allclose(swept.values, [0.1, 0.2])
if jax.process_count() == 1:  # a user's own shard_map, and a gradient that all devices share
    def total(cost, loadings):
        def value(loading):
            return jp.cancellation.solve(jp.cancellation.Model(3, 2, 8, cost, loading)).value
        return jax.vmap(value)(loadings)
    mesh, split = jax.make_mesh((3,), ("x",)), jax.P("x")
    loadings = np.linspace(0, 0.5, 6)
    expected = jax.jacrev(total)(0.03, loadings).sum()
    with jax.set_mesh(mesh):
        sharded = jax.shard_map(total, in_specs=(jax.P(), split), out_specs=split)
        loadings = jax.device_put(loadings, split)
        slope = jax.jit(jax.grad(lambda c, x: sharded(c, x).sum()))(0.03, loadings)
    np.testing.assert_allclose(slope, expected, rtol=1e-12)
device = jp.sweep(lambda _: jax.lax.axis_index("scenario"), model, values, chunk=5).values
print(jax.device_count(), len(set(device)))
"""


def start(*arguments):
    command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=direct
    )


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=240) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), "".join(x for _, x in outputs)
    return [out.splitlines()[-1] for out, _ in outputs]


def test_three_devices(tmp_path):
    assert finish(start(tmp_path, 3)) == ["3 3"]


def test_two_processes_on_loopback(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    assert finish(*(start(tmp_path, 1, port, rank) for rank in (0, 1))) == ["2 2", "2 2"]
