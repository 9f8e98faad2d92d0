"""From any source to a table. A file's kind is told by its first bytes, not by its name."""

import dataclasses
import os
import stat
from typing import Any

from ._delimited import read_delimited
from ._errors import TableError, refusing
from ._frames import read_frame, read_parquet
from ._header import Request
from ._options import MAX_BYTES, check_size
from ._table import Table, drop_layout
from ._workbook import read_workbook

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\xfd7zXZ": "compressed. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV, xlsx or Parquet",
}


def load(source: Any, request: Request) -> Table:
    if isinstance(source, str | os.PathLike):
        table = _read_file(source, dataclasses.replace(request, name=os.fsdecode(source)))
    else:
        table = read_frame(source, request)
    drop_layout(table)
    return table


def _read_file(path: str | os.PathLike[str], request: Request) -> Table:
    name = request.name
    remedy = "Check the path, and close the file in other programs."
    with refusing(name, "cannot be opened", remedy), open(path, "rb") as file:
        about = os.fstat(file.fileno())
        check_size(name, size=about.st_size)
        if file.peek(4).startswith(b"PAR1"):
            return read_parquet(path, request)
        # A pipe has no size until it has been read.
        data = file.read(about.st_size if stat.S_ISREG(about.st_mode) else MAX_BYTES + 1)
        check_size(name, size=len(data))

    for mark, complaint in _FOREIGN.items():
        if data.startswith(mark):
            raise TableError(f"{name}: is {complaint}.")
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, request)
    return read_delimited(data, request)
