"""Time jaxprem against its peers, each workload in a process of its own."""

import argparse
import importlib
import os
import resource
import statistics
import subprocess
import sys
import time

import jax
import numpy as np

MODULES = [
    "competition",
    "cancellation",
    "deductible",
    "stopping",
    "calibrate",
    "sweeps",
    "first_calls",
]


def timed(run):
    start = time.perf_counter()
    result = jax.block_until_ready(run())
    return time.perf_counter() - start, result


def warm_time(run):
    """A short run is repeated, because its first call pays for the other side's threads."""
    seconds = timed(run)[0]
    return seconds if seconds > 0.5 else timed(run)[0]


def measure(workload, rounds):
    """Print one workload's figures. Returns whether every peer agreed with jaxprem."""
    cold, ours = timed(workload.run)
    warm = statistics.median(timed(workload.run)[0] for _ in range(rounds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(workload.title)
    print(f"  jaxprem {warm * 1e3:.3g} ms, compile {cold - warm:.1f} s, peak {peak:.0f} MB")
    agreed = True
    for peer in workload.peers:
        first, theirs = timed(peer.run)
        verdict = ""
        if theirs is not None:
            mine = np.asarray(ours)[:: peer.every] if peer.every > 1 else np.asarray(ours)
            same = np.allclose(mine, theirs, workload.rtol, workload.atol)
            verdict = f", {'agrees' if same else 'DISAGREES'} to {workload.rtol:g}"
            agreed &= same
        # Taking turns exposes both sides to the same drift of the machine.
        turns = rounds if first < 5 else 3
        pairs = [(warm_time(peer.run) * peer.every, warm_time(workload.run)) for _ in range(turns)]
        ratio = statistics.median(a / b for a, b in pairs)
        if peer.must is not None:
            verdict += f", {'meets' if ratio >= peer.must else 'MISSES'} {peer.must:.3g}"
        if peer.every > 1:
            verdict += f" (timed on 1 scenario in {peer.every})"
        took = statistics.median(a for a, _ in pairs)
        print(f"  {peer.name}: {took * 1e3:.3g} ms, ratio {ratio:.3g}{verdict}", flush=True)
    return agreed


def main():
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"some of {', '.join(MODULES)}; all by default")
    parser.add_argument(
        "--workload", help="run this workload of the one module named, in this process"
    )
    parser.add_argument("--rounds", type=int, default=7, help="timings that each median is over")
    options = parser.parse_args()
    if unknown := set(options.modules) - set(MODULES):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # leave a GPU to the children
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())  # so that sweeps use every core

    def workloads(module):
        return importlib.import_module(f"experiments.benchmarks.{module}").WORKLOADS

    if options.workload:
        return int(not measure(workloads(options.modules[0])[options.workload](), options.rounds))
    print(
        f"JAX {jax.__version__}, float64, on {jax.device_count()} x {jax.devices()[0].device_kind}"
    )
    print("A ratio is the peer's time over jaxprem's.\n", flush=True)
    command = [sys.executable, "-m", "experiments.benchmarks", f"--rounds={options.rounds}"]
    codes = [
        subprocess.run([*command, module, f"--workload={name}"], check=False).returncode
        for module in options.modules or MODULES
        for name in workloads(module)
    ]
    return int(any(codes))


if __name__ == "__main__":
    sys.exit(main())
