"""Imports point down the layers, and only through a package's public names."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import jaxprem

ROOT = Path(jaxprem.__file__).parent
LAYERS = [
    {"storage", "__version__"},
    {"numerics"},
    {"distributions"},
    {"ruin"},
    {"credibility", "deductible", "competition", "cancellation", "stopping"},
    {"calibrate", "sweeps"},
    {"tables", "plots"},
    {"pricing"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path, package):
    """The dotted name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down_and_take_no_private_name():
    crossings = 0
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for name in imported(path, ".".join(("jaxprem", *parts[:-1]))):
            top, *inner = name.split(".")
            if top == "jaxprem" and inner and inner[0] != parts[0]:
                crossings += 1
                assert LEVEL[inner[0]] < LEVEL[parts[0]], f"{path} imports {name}"
                assert not any(x.startswith("_") for x in inner[1:]), f"{path} imports {name}"
    assert crossings > 100


def test_experiments_use_public_names_only():
    names = [
        x for path in (ROOT.parent / "experiments").rglob("*.py") for x in imported(path, "a.b")
    ]
    ours = [name for name in names if name.startswith("jaxprem.")]
    assert ours
    assert not [name for name in ours if "._" in name or ".numerics" in name]


def test_import_is_light_and_changes_no_setting():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxprem
assert before.items() <= jax.config.values.items()
assert not {"pandas", "matplotlib", "typer", "rich", "jinja2", "xarray"} & set(sys.modules)
assert not jax._src.xla_bridge.backends_are_initialized()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
