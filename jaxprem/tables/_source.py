"""From any source to a table. A file's kind is told by its first bytes, not by its name."""

import dataclasses
import os
import stat
import sys
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from . import _options
from ._archives import decompressed, is_litter, members
from ._delimited import read_delimited
from ._errors import OtherContent, TableError, counted, listed, quoted, refusing
from ._frames import read_frame
from ._header import Request, fold
from ._options import check_size
from ._parquet import read_parquet
from ._table import Table, drop_layout, note_overlooked
from ._wide import lengthen
from ._workbook import read_workbook

_UNOPENED = ("cannot be opened", "Check the path, and close the file in other programs.")
_FOREIGN = {
    b"%PDF": "a PDF. Export the table as CSV, xlsx or Parquet",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
}
_DEEPEST = 2
_MOST_MEMBERS = 100


def load(source: Any, request: Request) -> Table:
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        name = "standard input" if path == "-" else path
        with refusing(name, "cannot be read", "Save it again as CSV, xlsx or Parquet."):
            table = _read_path(path, dataclasses.replace(request, name=name))
    else:
        table = read_frame(source, request)
    drop_layout(table)
    lengthen(table)
    note_overlooked(table)
    return table


def _read_path(path: str, request: Request) -> Table:
    with refusing(request.name, *_UNOPENED):
        if path == "-":
            data = _drain(sys.stdin.buffer, request.name)
        elif os.path.isdir(path):
            return _read_folder(Path(path), request)
        else:
            with open(path, "rb") as file:
                about = os.fstat(file.fileno())
                check_size(request.name, size=about.st_size)
                if not stat.S_ISREG(about.st_mode):
                    data = _drain(file, request.name)
                elif file.peek(4).startswith(b"PAR1"):
                    return read_parquet({"": path}, request)
                else:
                    data = file.read(about.st_size)
    return _read_bytes(data, request)


def _drain(pipe: IO[bytes], name: str) -> bytes:
    """A pipe has no size until it has been read."""
    chunks, size = [], 0
    while size <= _options.MAX_BYTES and (chunk := pipe.read(1 << 22)):
        chunks.append(chunk)
        size += len(chunk)
    check_size(name, size=size, so_far=True)
    return b"".join(chunks)


def _read_bytes(data: bytes, request: Request, depth: int = 0) -> Table:
    name = request.name
    if depth > _DEEPEST or data[257:262] == b"ustar":
        raise TableError(f"{name}: is a tar archive, or is packed many times. Unpack it first.")
    for mark, complaint in _FOREIGN.items():
        if data.startswith(mark):
            raise OtherContent(f"{name}: is {complaint}.")
    if (content := decompressed(data, name)) is not None:
        return _read_bytes(content, request, depth + 1)
    if data.startswith(b"PAR1"):
        return read_parquet({"": data}, request)
    zipped = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if zipped and (files := members(data, name)) is not None:
        return _read_archive(files, request, depth + 1)
    if zipped or data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(data, request)
    return read_delimited(data, request)


def _read_archive(files: dict[str, Callable[[], bytes]], request: Request, depth: int) -> Table:
    """The file that `--sheet` names, or else the only one that has the columns."""
    wanted = fold(request.options.sheet or "")
    named = [x for x in files if wanted in (fold(x), fold(PurePosixPath(x).name))]
    parts = all(x.endswith(".parquet") and ("part" in x or "=" in x) for x in files)
    if files and parts and not named:
        return read_parquet({name: unpack() for name, unpack in files.items()}, request)
    if not 0 < len(named or files) <= _MOST_MEMBERS:
        raise TableError(f"{request.name}: holds {counted(len(files), 'file')}. Give one table.")

    tables, errors = {}, []
    for name in named or files:
        inner = dataclasses.replace(request, name=f"{request.name}, file {quoted(name)}")
        try:
            tables[name] = _read_bytes(files[name](), inner, depth)
        except OtherContent as error:
            errors.append((name.lower().endswith((".txt", ".md", ".pdf")), error))
    if not tables:
        raise min(errors, key=lambda found: found[0])[1]
    fitting = [name for name in tables if tables[name].text.keys() >= set(request.required)]
    first, *others = fitting or tables
    if others:
        raise TableError(
            f"{request.name}: several files in it have the columns. Choose with "
            f"{request.flag('sheet', 'NAME')} from {listed([first, *others])}."
        )
    if len(files) > 1:
        tables[first].notes.append(f"Read the file {quoted(first)}, 1 of {len(files)}.")
    return tables[first]


def _read_folder(folder: Path, request: Request) -> Table:
    if (folder / "_delta_log").exists():
        raise TableError(
            f"{request.name}: is a Delta table, whose files include deleted rows. Export it as "
            "plain Parquet."
        )
    parts, others = {}, []
    for path in sorted(folder.rglob("*")):
        inner = path.relative_to(folder)
        if path.is_file() and not is_litter(inner.parts):
            with path.open("rb") as file:
                if path.suffix == ".parquet" or file.read(4) == b"PAR1":
                    parts[inner.as_posix()] = str(path)
                else:
                    others.append(inner.as_posix())
    if not parts:
        raise TableError(
            f"{request.name}: cannot be opened (a folder without Parquet files). Name the file."
        )
    table = read_parquet(dict(parts), request)
    if others:
        left_out = counted(len(others), "file")
        table.notes.append(f"Left out {left_out} other than Parquet, such as {quoted(others[0])}.")
    return table
