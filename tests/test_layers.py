"""Imports point down the layers, and only through a package's public names."""

import ast
import graphlib
import importlib.util
import re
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
    {"portfolio"},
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


def sources():
    """Each module of the package by dotted name, with the names that it imports."""
    for path in ROOT.rglob("*.py"):
        parts = "jaxprem", *path.relative_to(ROOT).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), list(imported(path, ".".join(parts[:-1])))


def test_no_files_import_each_other_in_a_circle():
    """Imports inside a function, and those for the type checker alone, count too."""
    modules = dict(sources())
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in names}
        & modules.keys() - {"jaxprem"}
        for module, names in modules.items()
    }
    assert sum(map(len, graph.values())) > 300
    graphlib.TopologicalSorter(graph).prepare()


def test_only_documented_and_portable_parts_are_imported():
    banned = r"pickle|multiprocessing|.*serialize_executable|jax\._src|equinox\.internal"
    for module, names in sources():
        assert not [name for name in names if re.match(banned, name)], module


def test_loops_are_those_that_pass_the_checks_of_shard_map():
    raw = re.compile(r"lax\.(scan|while_loop|fori_loop|cond|switch)\(")
    users = [path.name for path in ROOT.rglob("*.py") if raw.search(path.read_text("utf-8"))]
    assert users == ["_loops.py"]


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
