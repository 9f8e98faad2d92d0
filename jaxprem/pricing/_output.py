"""The files of a pricing run."""

import json
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from .. import tables
from ..storage import write_whole
from ._assumptions import PricingError
from ._report import report
from ._result import FORMAT, Pricing

FILES = ("policies.csv", "summary.json", "report.html")


def summary_json(summary: dict[str, Any]) -> str:
    """The text of `summary.json`."""
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def read_summary(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A `summary.json` of this or any earlier release, in today's format.

    Raises:
        PricingError: If the file is no summary, or comes from a newer release.
    """
    try:
        summary = json.loads(Path(path).read_bytes())
        newer = summary["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise PricingError(f"{path}: not a summary of `jaxprem price` ({error})") from None
    if newer:
        raise PricingError(f"{path}: format {summary['format']} needs a newer jaxprem")
    return summary


def check_output(folder: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse, before any work is done, a folder that cannot take the files or holds an input."""
    folder, sources = Path(folder), [path for path in inputs if os.path.exists(path)]
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise PricingError(f"{nearest}: not a folder that can be written to; choose another --out")
    for target in (folder / name for name in FILES):
        if target.is_dir():
            raise PricingError(f"{target}: is a folder; choose another --out")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise PricingError(
                f"{target}: is an input and would be overwritten; choose another --out"
            )


def write(
    pricing: Pricing, folder: str | os.PathLike[str], *, helper: Executor | None = None
) -> None:
    """Write `policies.csv`, `summary.json` and `report.html`; none until all are complete.

    `helper` is as for `price`.
    """
    check_output(folder, pricing.inputs)
    contents = (
        tables.write_csv(pricing.policies),
        summary_json(pricing.summary).encode(),
        report(pricing, helper).encode(errors="replace"),
    )
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_whole({Path(folder, name): x for name, x in zip(FILES, contents, strict=True)})
    except OSError as error:
        raise PricingError(f"{folder}: {error.strerror}; choose another --out") from None
