"""Run the gallery, or the pages named, and check what they print."""

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

import jupytext
import matplotlib

from .examples import outdated, run

FOLDER = Path(__file__).parents[2] / "docs" / "gallery"
GALLERY = sorted(page for page in FOLDER.glob("*.md") if page.name != "index.md")


def update(page, runs):
    """Write what the examples printed into the page, and redraw its own figures."""
    text = page.read_text("utf-8")
    for one in reversed(outdated(runs)):
        start, end = one.example.span("shown")
        text = text[:start] + one.printed + text[end:]
    page.write_text(text, "utf-8")
    for one in runs:
        if one.example["figure"] and one.figure is not None:
            one.figure.savefig(page.parent / one.example["figure"], dpi=110, bbox_inches="tight")


def faults(page, runs):
    for one in outdated(runs):
        yield f"the page shows\n{one.example['shown']}but the example prints\n{one.printed}"
    cells = [cell.source for cell in jupytext.read(page).cells if cell.cell_type == "code"]
    if cells != [one.example["code"].rstrip("\n") for one in runs]:
        yield "as a notebook, the page has other cells than those that were run"


def main():
    parser = argparse.ArgumentParser("python -m experiments.manual", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=GALLERY)
    parser.add_argument("--update", action="store_true", help=update.__doc__)
    arguments, failed = parser.parse_args(), False
    matplotlib.use("agg")
    for page in (page.resolve() for page in arguments.pages):
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            runs = run(page)
        print(
            f"{page.name}: {len(runs)} examples in {time.perf_counter() - start:.0f} s", flush=True
        )
        if arguments.update:
            update(page, runs)
        else:
            for fault in faults(page, runs):
                print(fault, file=sys.stderr)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
