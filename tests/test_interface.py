"""The public names and signatures are a promise. Add lines to `interface.txt`; never change one."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer.main

import jaxprem as jp
from jaxprem.cli._commands import app

PACKAGES = "distributions ruin credibility deductible competition cancellation stopping"
PACKAGES += " calibrate sweeps plots tables pricing"


def signature(fn):
    bare = [x.replace(annotation=x.empty) for x in inspect.signature(fn).parameters.values()]
    return re.sub(r"<class '[\w.]*\.(\w+)'>| at 0x\w+", r"\1", str(inspect.Signature(bare)))


def describe(name, value):
    if not inspect.isclass(value):
        yield name + (signature(value) if callable(value) else "")
        return
    built = dataclasses.is_dataclass(value) and not hasattr(value, "ok")
    yield name + (signature(value.__init__) if built and not inspect.isabstract(value) else "")
    fields = (
        {x.name for x in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    )
    own = [vars(base) for base in value.__mro__ if base.__module__.startswith("jaxprem")]
    for member in sorted(fields.union(*own) - {"relations", "needs", "sizes"}):
        if not member.startswith("_"):
            method = getattr(value, member, None)
            yield f"{name}.{member}" + (signature(method) if inspect.isfunction(method) else "")


def interface():
    yield from (f"jp.{name}" for name in jp.__all__)
    yield from (f"jp.Status.{status.name} = {status.value}" for status in jp.Status)
    for package in PACKAGES.split():
        module = getattr(jp, package)
        for name in module.__all__:
            yield from describe(f"{package}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxprem {name}"
        yield from (f"jaxprem {name} {option.opts[0]}" for option in command.params)


def test_the_interface_is_as_pinned():
    pinned = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()
    assert sorted(interface()) == sorted(pinned)
