"""The public names and signatures are a promise.

`interface.txt` pins them. Add a line for a new name or keyword, and never change one.
"""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest
import typer.main

import jaxprem as jp
from jaxprem.cli._commands import app

PACKAGES = "distributions ruin credibility deductible competition cancellation stopping"
PACKAGES += " calibrate sweeps portfolio plots tables pricing"


def signature(fn):
    bare = [x.replace(annotation=x.empty) for x in inspect.signature(fn).parameters.values()]
    return re.sub(r"<class '[\w.]*\.(\w+)'>| at 0x\w+", r"\1", str(inspect.Signature(bare)))


def describe(name, value):
    if not inspect.isclass(value):
        yield name + (signature(value) if callable(value) else "")
        return
    built = dataclasses.is_dataclass(value) and not hasattr(value, "ok")
    built = built and not inspect.isabstract(value) and ", _" not in signature(value.__init__)
    yield name + (signature(value.__init__) if built else "")
    fields = (
        {x.name for x in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    )
    own = [vars(base) for base in value.__mro__ if base.__module__.startswith("jaxprem")]
    for member in sorted(fields.union(*own) - {"relations", "needs", "sizes"}):
        if not member.startswith("_"):
            method = getattr(value, member, None)
            yield f"{name}.{member}" + (signature(method) if inspect.isfunction(method) else "")


def interface():
    for name in jp.__all__:
        yield f"jp.{name}"
        if getattr(getattr(jp, name), "__module__", "").startswith("jaxprem.numerics"):
            yield from describe(f"jp.{name}", getattr(jp, name)) if name != "Status" else ()
    yield from (f"jp.Status.{status.name} = {status.value}" for status in jp.Status)
    for package in PACKAGES.split():
        module = getattr(jp, package)
        for name in module.__all__:
            yield from describe(f"{package}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxprem {name}"
        yield from (f"jaxprem {name} {option.opts[0]}" for option in command.params)


def parameters(text):
    """Each parameter's name, kind and default, in order."""
    given = ast.parse(f"def f{text}: ...").body[0].args
    ordered = [(x.arg, "only positional") for x in given.posonlyargs]
    ordered += [(x.arg, "positional") for x in given.args]
    defaults = [None] * (len(ordered) - len(given.defaults)) + given.defaults + given.kw_defaults
    named = ordered + [(x.arg, "keyword") for x in given.kwonlyargs]
    stars = [(x.arg, "star", None) for x in (given.vararg, given.kwarg) if x]
    return [(*x, y and ast.unparse(y)) for x, y in zip(named, defaults, strict=True)] + stars


def keeps(pinned, now):
    """Whether a signature is as pinned, but for keywords that it has gained with a default."""
    if pinned == now or not (pinned and now):
        return pinned == now
    old, new = (parameters(re.sub(r"<.*?>+", lambda x: repr(x[0]), x)) for x in (pinned, now))
    by_place = [[x for x in both if "positional" in x[1]] for both in (old, new)]
    in_place = by_place[1][: len(by_place[0])] == by_place[0]
    return in_place and set(old) <= set(new) and all(x[2] for x in set(new) - set(old))


def by_name(lines):
    return [re.fullmatch(r"([^(]*)(.*)", line).groups() for line in lines]


PINNED = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()


def test_every_pinned_name_and_signature_is_kept():
    now = by_name(interface())
    broken = [
        name + pinned
        for name, pinned in by_name(PINNED)
        if not any(keeps(pinned, text) for other, text in now if other == name)
    ]
    assert not broken


def test_every_public_name_is_pinned():
    assert not sorted(set(interface()) - set(PINNED))


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("(a, b=1, *, c=2, d=None)", True),
        ("(a, b=1, d=0, *, c=2)", True),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=1)", False),
        ("", False),
    ],
)
def test_a_signature_may_gain_a_keyword_with_a_default_and_nothing_else(now, kept):
    assert keeps("(a, b=1, *, c=2)", now) == kept
