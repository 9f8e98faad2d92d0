"""jaxprem against its peers. Run with `python -m experiments.benchmarks`."""
