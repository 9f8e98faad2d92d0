"""A sweep's finished chunks on disk.

Format 1 is a folder of `sweep.json`, which says what was swept, and one `chunk-<index>.npz` for
each finished chunk. An archive holds the outputs in order, the status, and a digest of them, the
sweep and the index. Nothing is pickled.
"""

import hashlib
import io
import json
import os
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..numerics import fields, fixed_numbers, on_host
from ..storage import write_whole
from ._hosts import on_every_host
from ._program import Program
from ._scenarios import Scenarios

FORMAT = 1
# What systems and tools leave in any folder, beside files whose names start with a dot.
_LITTER = {"thumbs.db", "ehthumbs.db", "desktop.ini", "lost+found", "icon\r", "__macosx", "@eadir"}


def _digest(arrays: Iterable[Any], label: str = "") -> str:
    digest = hashlib.sha256(label.encode())
    for array in map(np.asarray, arrays):
        digest.update(f"{array.dtype.name}{array.shape}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def closure(fn: Callable[[Any], Any], model: Any) -> dict[str, str]:
    """A digest of the numbers that `fn` closes over, and the versions for which it holds.

    They are rounded to float32, so that another machine's last digits do not count.
    """
    arrays, rest = eqx.partition(model, eqx.is_array)
    traced = jax.make_jaxpr(lambda x: eqx.filter(fn(eqx.combine(x, rest)), eqx.is_array))(arrays)
    numbers = [*map(on_host, traced.consts), *fixed_numbers(traced.jaxpr)]
    with np.errstate(over="ignore"):
        digests = {_digest([x.astype(np.float32) if x.dtype == float else x]) for x in numbers}
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    ours = _digest(np.frombuffer(path.read_bytes(), np.uint8) for path in sources)[:16]
    versions = " ".join([ours, *map(metadata.version, ("jax", "equinox", "diffrax", "optax"))])
    return {"versions": versions, "digest": _digest([], "".join(sorted(digests)))}


class Checkpoint:
    """A folder that belongs to one sweep. `chunk` is its chunk size, or None if it is new."""

    def __init__(self, folder: str | os.PathLike[str], model: Any, scenarios: Scenarios) -> None:
        self.folder = Path(folder)
        fixed = {name: x for name, (x, _, _) in fields(model).items() if x is not None}
        self._described: dict[str, Any] = {
            "grid": scenarios.grid,
            "axes": [[name, _digest([axis])] for name, axis in scenarios.axes.items()],
            "model": {
                name: _digest([x]) for name, x in fixed.items() if name not in scenarios.axes
            },
        }
        self._stored = self._read_manifest()
        self.chunk: int | None = self._stored["chunk"] if self._stored else None

    def refusal(self, cause: str) -> ValueError:
        """The error for a folder that cannot be resumed."""
        return ValueError(
            f"checkpoint {self.folder} {cause}; use another folder, or delete this one"
        )

    def _read_manifest(self) -> dict[str, Any] | None:
        if self.folder.exists() and not self.folder.is_dir():
            raise self.refusal("is a file")
        present = sorted(x.name for x in self.folder.glob("[!.]*") if x.name.lower() not in _LITTER)
        if "sweep.json" not in present:
            if present:
                raise self.refusal(f"holds {present[0]} but no sweep.json")
            return None
        try:
            stored = json.loads((self.folder / "sweep.json").read_bytes())
            if stored["format"] > FORMAT:
                raise self.refusal(f"has format {stored['format']}, from a newer jaxprem")
            differing = [key for key in ("grid", "axes") if stored[key] != self._described[key]]
            # A field that a later release adds to a model is not in the manifest, and may be.
            model = self._described["model"]
            differing += [name for name, x in stored["model"].items() if model.get(name) != x]
            if not (stored["outputs"] and isinstance(stored["chunk"], int) and stored["chunk"] > 0):
                raise KeyError
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
            raise self.refusal("has a damaged sweep.json") from None
        if differing:
            raise self.refusal(f"is from another sweep: it differs in {', '.join(differing)}")
        return stored

    def open(self, program: Program, closed: dict[str, str]) -> None:
        """Claim a new folder, or check that an old one holds this program's kind of output."""
        named = zip([*program.names, "status"], program.outputs, strict=True)
        outputs = [[name, x.dtype.name, list(x.shape)] for name, x in named]
        if self._stored is None:
            self._stored = {
                "format": FORMAT,
                "chunk": program.chunk,
                **self._described,
                "outputs": outputs,
                "closure": closed,
            }
            self.folder.mkdir(parents=True, exist_ok=True)
            write_whole({self.folder / "sweep.json": json.dumps(self._stored, indent=1).encode()})
        if self._stored["outputs"] != outputs or self._stored["chunk"] != program.chunk:
            raise self.refusal("is from another sweep: its function returns something else")
        before = self._stored.get("closure")
        comparable = isinstance(before, dict) and before.get("versions") == closed["versions"]
        if comparable and before != closed:
            raise self.refusal(
                "is from another sweep: its function holds other data, which may give other results"
            )

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:08d}.npz"

    def _seal(self, index: int, arrays: list[np.ndarray]) -> str:
        return _digest(arrays, json.dumps([self._stored, index], sort_keys=True))

    def save(self, index: int, arrays: list[np.ndarray]) -> None:
        """Store a finished chunk."""
        buffer = io.BytesIO()
        np.savez(buffer, *arrays, digest=np.array(self._seal(index, arrays)))
        write_whole({self._path(index): buffer.getvalue()})

    def load(self, index: int) -> list[np.ndarray] | None:
        """A stored chunk, or None if it is missing or damaged."""
        try:
            with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
                return arrays if archive["digest"] == self._seal(index, arrays) else None
        except Exception:  # damage surfaces as almost any error of zipfile, zlib or NumPy
            return None

    def resume(self, program: Program, outputs: list[np.ndarray], done: np.ndarray) -> None:
        """Fill `outputs` from the chunks that every host has, and mark those as `done`.

        A function has no fingerprint that survives an upgrade, so it is also known by its results:
        up to one chunk of the stored scenarios, spread over all of them, is computed again.
        """
        for index in range(done.size):
            if (arrays := self.load(index)) is not None:
                done[index] = True
                for output, array in zip(outputs, arrays, strict=True):
                    output[index * program.chunk :][: len(array)] = array
        done &= on_every_host(done).all(0)
        if not done.any():
            return
        rng = np.random.default_rng(0)
        chunks = np.resize(rng.permutation(np.flatnonzero(done)), program.chunk)
        probes = chunks * program.chunk + rng.permutation(program.chunk)
        probes = np.minimum(probes, len(outputs[0]) - 1)
        (fresh,) = program.map([probes])
        if not all(_alike(old[probes], new) for old, new in zip(outputs, fresh, strict=True)):
            raise self.refusal("is from another sweep: its function gives other results")


def _alike(old: np.ndarray, new: np.ndarray) -> bool:
    """Equal up to what another device or compiler may change."""
    if old.dtype.kind != "f":
        return np.array_equal(old, new)
    rtol = float(np.finfo(old.dtype).eps) ** 0.5
    sizes = np.abs(old[np.isfinite(old)])
    return np.allclose(old, new, rtol, rtol * np.median(sizes) if sizes.size else 0, equal_nan=True)
