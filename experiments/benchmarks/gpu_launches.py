"""Count the kernels that each solver would launch on an H100. It needs no GPU, and times nothing.

XLA compiles for a described device, given its CUDA plugin at JAX's own version and `ptxas`. Keep
them in an environment of their own:

    pip install . jax==X jax-cuda13-plugin==X jax-cuda13-pjrt==X nvidia-cuda-nvcc
    python -m experiments.benchmarks.gpu_launches    # or name solvers, such as ruin

A row is 256 scenarios under `vmap`, in float32, at default settings. A loop of known length counts
once for each turn, and a branch as its longest arm. A loop whose length is found at run time is
listed apart, by the launches of one turn; the host must also wait for each of its turns.
"""

import argparse
import os
import re
from collections import defaultdict
from typing import NamedTuple

import jax
from jax.experimental import topologies

import jaxprem as jp
from jaxprem import distributions as dist

SOLVERS = "credibility", "deductible", "competition", "cancellation", "stopping", "ruin"
SCENARIOS = 256
H100 = """
platform_name: "CUDA"
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 84825604096  memory_bandwidth: 3352000000000
}
"""
LAUNCHING = ("fusion", "custom-call", "copy", "fft", "sort", "triangular-solve", "cholesky")


def solver(name):
    """A function from a model to one number, and an example of the model."""
    from .first_calls import EXAMPLES

    if name == "ruin":
        return lambda law: jp.ruin.probability(law, 1.0, 2.0, 10.0).probability, dist.LogNormal(
            0, 1
        )
    package, (arguments, answer) = getattr(jp, name), EXAMPLES[name]
    if name == "stopping":  # waits with a memory are the costly case
        laws = dist.Weibull(1.5, 1.1), dist.LogNormal(-0.2, 0.8)
        arguments = 3, 1.3, 8, *laws, jp.stopping.ExponentialUtility(0.2)
    return lambda model: getattr(package.solve(model), answer), package.Model(*arguments)


def compile_for_h100(fn, model):
    machine = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    card = jax.sharding.SingleDeviceSharding(machine.devices[0])
    models = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((SCENARIOS, *x.shape), x.dtype, sharding=card), model
    )
    # Autotuning would have to run the kernels.
    return jax.jit(jax.vmap(fn)).lower(models).compile({"xla_gpu_autotune_level": "0"})


class Count(NamedTuple):
    launches: int
    open_loops: list[int]


def count_launches(program):
    """From the text of a compiled program."""
    instructions, entry, current = defaultdict(list), None, None
    for line in program.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            current = header[2]
            entry = current if header[1] else entry
        elif instruction := re.search(r" = .*? ([a-z-]+)\([%)]", line):
            instructions[current].append((instruction[1], line[instruction.end() :]))
    open_loops = []

    def cost(operation, details):
        if operation == "while":
            turn = total(re.search(r"body=%([\w.-]+)", details)[1])
            if turns := re.search(r"known_trip_count\W+n\W+(\d+)", details):
                return turn * int(turns[1])
            open_loops.append(turn)
            return 0
        if operation in ("call", "conditional"):
            return max(map(total, instructions.keys() & re.findall(r"%([\w.-]+)", details)))
        return int(operation in LAUNCHING)

    def total(computation):
        return sum(cost(*instruction) for instruction in instructions[computation])

    return Count(total(entry), open_loops)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m experiments.benchmarks.gpu_launches", description=__doc__.splitlines()[0]
    )
    parser.add_argument("solvers", nargs="*", help=f"some of {', '.join(SOLVERS)}; all by default")
    chosen = parser.parse_args().solvers or SOLVERS
    if unknown := set(chosen) - set(SOLVERS):
        parser.error(f"no solver named {', '.join(sorted(unknown))}")
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"  # which looks for the run-time libraries
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", False)
    try:
        compile_for_h100(lambda x: x + 1, jax.numpy.zeros(()))
    except (RuntimeError, NotImplementedError) as error:
        parser.exit(1, f"XLA cannot compile for CUDA here: {error}\n\n{__doc__}")

    print(f"JAX {jax.__version__}, {SCENARIOS} scenarios in float32, compiled for an H100\n")
    print("| solver | launches | a turn of each open loop | kB a scenario |\n|---|---|---|---|")
    for name in chosen:
        fn, model = solver(name)
        for title, route in (name, fn), (f"{name}, gradient", jax.grad(fn)):
            program = compile_for_h100(route, model)
            launches, open_loops = count_launches(program.as_text())
            kilobytes = program.memory_analysis().temp_size_in_bytes / SCENARIOS / 1e3
            turns = ", ".join(map(str, sorted(open_loops))) or "none"
            print(f"| {title} | {launches:,} | {turns} | {kilobytes:,.1f} |", flush=True)


if __name__ == "__main__":
    main()
