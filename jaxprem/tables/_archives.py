"""Compressed files. The limits hold for what is unpacked, and are checked before it is kept."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from ._errors import refusing
from ._options import check_size

_OPENERS: dict[bytes, Callable[[bytes], Any]] = {
    b"\x1f\x8b": lambda data: gzip.open(io.BytesIO(data)),  # noqa: SIM115
    b"\xfd7zXZ": lambda data: lzma.open(io.BytesIO(data)),  # noqa: SIM115
    b"\x28\xb5\x2f\xfd": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd"),
    **{b"BZh%d1AY" % n: lambda data: bz2.open(io.BytesIO(data)) for n in range(1, 10)},  # noqa: SIM115
}
_CHUNK = 1 << 22
# A larger file is first unpacked only to be measured.
_KEPT_UNMEASURED = 1 << 27
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DAMAGED = ("cannot be unpacked", "Pack it again, without a password, or give the file in it.")


def decompressed(data: bytes, name: str) -> bytes | None:
    """The content of a gzip, bzip2, xz or zstd file, and None for any other."""
    opener = next((x for mark, x in _OPENERS.items() if data.startswith(mark)), None)
    # Gzip ends with its size, up to 4 GB, and shrinks nothing more than 1,032 times.
    stated = int.from_bytes(data[-4:], "little")
    if data.startswith(b"\x1f\x8b") and stated <= 1032 * len(data):
        check_size(f"{name}, unless it is cut short", size=stated)
    return _unpack(lambda: opener(data), name) if opener else None


def members(data: bytes, name: str) -> dict[str, Callable[[], bytes]] | None:
    """For each file in a zip archive, a function that unpacks it. None if it is a workbook."""
    with refusing(
        name, "is not an xlsx or ods workbook, nor a whole zip archive", "Save it again."
    ):
        archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(name, size=sum(part.file_size for part in archive.infolist()))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None

    def unpacker(part: zipfile.ZipInfo) -> Callable[[], bytes]:
        return lambda: _unpack(lambda: archive.open(part), name)

    parts = [part for part in archive.infolist() if not part.is_dir()]
    return {
        x.filename: unpacker(x) for x in parts if not is_litter(PurePosixPath(x.filename).parts)
    }


def is_litter(parts: tuple[str, ...]) -> bool:
    """Whether a path is one that systems leave beside data, such as __MACOSX or _SUCCESS."""
    litter = (".", "__MACOSX", "_SUCCESS", "_metadata", "_common_metadata", "_temporary")
    return any(part.startswith((*litter, "_committed", "_started")) for part in parts)


def _unpack(opener: Callable[[], Any], name: str) -> bytes:
    chunks, size, lines = [], 0, 0
    with refusing(name, *_DAMAGED):
        with opener() as stream:
            while chunk := stream.read(_CHUNK):
                size, lines = size + len(chunk), lines + chunk.count(b"\n")
                check_size(name, size=size, rows=lines - 1, so_far=True)
                if size <= _KEPT_UNMEASURED:
                    chunks.append(chunk)
        if size <= _KEPT_UNMEASURED:
            return b"".join(chunks)
        chunks.clear()
        with opener() as stream:
            return stream.read(size)
