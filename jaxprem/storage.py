"""Writing files so that they appear whole or not at all. Internal."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

PARTIAL = ".partial"


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write each file under a temporary name, and rename them only once all are on disk."""
    staged = {path: path.with_name(f".{uuid.uuid4().hex}{PARTIAL}") for path in contents}
    try:
        for path, temporary in staged.items():
            with temporary.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
