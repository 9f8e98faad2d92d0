import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# The suite spends its time compiling, so the optimiser is off unless XLA_FLAGS is set. An empty
# one tests the code that users run. XLA aborts on a flag that it lacks, so they go by version.
if "XLA_FLAGS" not in os.environ:
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that tests start
    jax.config.update("jax_disable_most_optimizations", True)
    one_piece = "--xla_cpu_parallel_codegen_split_count=1"
    flags = {"10": f"{one_piece} --xla_cpu_use_fusion_emitters=false", "12": one_piece}
    os.environ["XLA_FLAGS"] = flags.get(jax.__version__.split(".")[1], "")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000)  # tracing makes many objects, and every collection would visit them
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.rules")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under `--dist loadgroup` a package's tests share a process, and so what it has compiled."""
    for item in items:
        package = item.path.relative_to(Path(__file__).parent).parts[0]
        item.add_marker(pytest.mark.xdist_group(package))


@pytest.fixture
def float32():
    """Run the test as a user who never turned on float64."""
    with jax.enable_x64(False):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public data files."""
    folder = os.environ.get("JAXPREM_DATA")
    if not folder:
        pytest.skip("set JAXPREM_DATA to the folder of public data files")
    return Path(folder)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each executable holds memory maps, and a process may only have so many."""
    yield
    if (
        Path("/proc/self/maps").exists()
        and Path("/proc/self/maps").read_text().count("\n") > 30_000
    ):
        jax.clear_caches()
