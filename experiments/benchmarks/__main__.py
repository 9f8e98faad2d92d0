"""Time jaxprem against its peers, each workload in a process of its own.

jaxprem runs on JAX's default device, a GPU if there is one, and the peers on the CPU. The run ends
with one table in Markdown.
"""

import argparse
import importlib
import os
import platform
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxprem

MODULES = [
    "competition",
    "cancellation",
    "deductible",
    "stopping",
    "calibrate",
    "tariff",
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
    """Print one workload's figures. Returns its row of the table, and whether all peers agreed."""
    cold, ours = timed(workload.run)
    warm = statistics.median(timed(workload.run)[0] for _ in range(rounds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(workload.title)
    print(f"  jaxprem {warm * 1e3:.3g} ms, compile {cold - warm:.1f} s, peak {peak:.0f} MB")
    agreed, ratios = True, []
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
        ratios.append(f"{peer.name} {ratio:.3g}" + " DISAGREES" * ("DISAGREES" in verdict))
        if peer.must is not None:
            verdict += f", {'meets' if ratio >= peer.must else 'MISSES'} {peer.must:.3g}"
        if peer.every > 1:
            verdict += f" (timed on 1 scenario in {peer.every})"
        took = statistics.median(a for a, _ in pairs)
        print(f"  {peer.name}: {took * 1e3:.3g} ms, ratio {ratio:.3g}{verdict}", flush=True)
    cells = f"{warm * 1e3:,.1f}", f"{cold - warm:.1f}", f"{peak:,.0f}", "; ".join(ratios)
    return row(workload.title, *cells), agreed


def row(*cells):
    return f"| {' | '.join(cells)} |\n"


def main():
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"some of {', '.join(MODULES)}; all by default")
    parser.add_argument(
        "--workload", help="run this workload of the one module named, in this process"
    )
    parser.add_argument("--rounds", type=int, default=7, help="timings that each median is over")
    parser.add_argument("--table", type=Path, help=argparse.SUPPRESS)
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
        line, agreed = measure(workloads(options.modules[0])[options.workload](), options.rounds)
        if options.table:
            options.table.write_text(line, "utf-8")
        return int(not agreed)

    rows, failed = [], False
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "row")
        command = [sys.executable, "-m", __spec__.parent, f"--rounds={options.rounds}"]
        for module in options.modules or MODULES:
            for name in workloads(module):
                table.write_text(row(f"{module} {name}", "FAILED", "", "", ""), "utf-8")
                arguments = module, f"--workload={name}", f"--table={table}"
                failed |= bool(subprocess.run([*command, *arguments], check=False).returncode)
                rows.append(table.read_text("utf-8"))
    print(
        f"\njaxprem {jaxprem.__version__}, JAX {jax.__version__}, float64, "
        f"Python {platform.python_version()}, on {jax.device_count()} x "
        f"{jax.devices()[0].device_kind}; peers on {os.cpu_count()} cores of {platform.machine()}."
    )
    header = "workload", "ms", "compile, s", "host peak, MB", "peer's time over jaxprem's"
    print("\n", row(*header), row(*["---"] * len(header)), *rows, sep="")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
