"""The commands and their flags."""

import contextlib
import io
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from .. import __version__, pricing, tables
from ._reading import options_by_file, read, roles
from ._runtime import runtime

app = typer.Typer(
    help="Non-life insurance pricing decisions.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _flag(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about, show_default=False)


def _setting(metavar: str, about: str) -> Any:
    return _flag(f"[claims=]{metavar}", about)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxprem {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None: ...


@app.command()
def price(
    policies: Annotated[
        Path | None,
        typer.Argument(
            metavar="[POLICIES]",
            help="A row for each policy and period, as CSV, a workbook or Parquet; - is standard "
            "input. Without it, a simulated portfolio is priced.",
            show_default=False,
        ),
    ] = None,
    claims: Annotated[Path | None, _flag("FILE", "A row for each claim.")] = None,
    renewals: Annotated[
        Path | None, _flag("FILE", "A row for each renewal offer, to fit the demand.")
    ] = None,
    factor: Annotated[
        list[str] | None,
        _flag("NAME", "A column that is a rating factor; also NAME:levels or NAME:number."),
    ] = None,
    column: Annotated[
        list[str] | None,
        _flag(
            "ROLE=NAME",
            "The column that has a role, unless it is named so. Policies: policy, period, loss, "
            "count, exposure, premium, period_end, loss_rate. Claims: amount, claim_deductible, "
            "claim_limit, claim_id, claim_policy, claim_period. Renewals: lapsed, offer, "
            "last_premium.",
        ),
    ] = None,
    assumptions: Annotated[Path | None, _flag("FILE", "See `jaxprem assumptions`.")] = None,
    out: Annotated[
        Path | None, _flag("DIR", "Write policies.csv, summary.json and report.html here.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    decimal: Annotated[list[str] | None, _setting("MARK", "The decimal mark, '.' or ','.")] = None,
    delimiter: Annotated[list[str] | None, _setting("MARK", "What separates the columns.")] = None,
    encoding: Annotated[
        list[str] | None, _setting("NAME", "The text encoding, such as cp1252.")
    ] = None,
    sheet: Annotated[
        list[str] | None, _setting("NAME", "A workbook's sheet, or a zip's file.")
    ] = None,
    date_order: Annotated[
        list[str] | None, _setting("ORDER", "dmy or mdy, for 01/02/2020.")
    ] = None,
    timezone: Annotated[
        list[str] | None, _setting("ZONE", "The zone of times stored in UTC.")
    ] = None,
    net_of_deductible: Annotated[
        bool, typer.Option("--net-of-deductible", help="The claims' amounts are net of it.")
    ] = False,
    sum_rows: Annotated[
        bool,
        typer.Option("--sum-rows", help="Sum a policy's rows that look like valuations or claims."),
    ] = False,
) -> None:
    """Calibrate to a portfolio and run all five models on it.

    A flag shown with [claims=] holds for every file, unless its value begins with policies=,
    claims= or renewals=.
    """
    inputs = [path for path in (policies, claims, renewals, assumptions) if path is not None]
    try:
        if policies is None and (claims or renewals or column or factor):
            raise pricing.PricingError(
                "--claims, --renewals, --column and --factor need a POLICIES file; name it first"
            )
        files = {"policies": policies, "claims": claims, "renewals": renewals}
        each = {"decimal": decimal, "delimiter": delimiter, "encoding": encoding, "sheet": sheet}
        options = options_by_file(
            files,
            each | {"date_order": date_order, "timezone": timezone},
            columns=roles(column or []),
            factors=factor or (),
            net_of_deductible=net_of_deductible,
            sum_rows=sum_rows,
        )
        assumed = pricing.read_assumptions(assumptions) if assumptions else {}
        if out is not None:
            pricing.check_output(out, inputs)
        with runtime() as helper, _progress() as progress:
            progress("Reading")
            result = pricing.price(
                **read(files, options),
                assumptions=assumed,
                inputs=inputs,
                simulated=policies is None,
                progress=progress,
                helper=helper,
            )
            if out is not None:
                progress("Writing")
                pricing.write(result, out, helper=helper)
    except (tables.TableError, pricing.PricingError) as error:
        print("jaxprem:", *str(error).splitlines(), file=sys.stderr)
        raise typer.Exit(2) from None
    if json:
        print(pricing.summary_json(result.summary), end="")
        return
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 120
    print(pricing.screen(result.summary, min(max(width, 60), 120)))
    if out is not None:
        print(f"\nWrote policies.csv, summary.json and report.html to {out}")


@app.command("assumptions")
def print_assumptions() -> None:
    """Print a commented assumptions file to edit."""
    print(pricing.assumptions_template(), end="")


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str], object]]:
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    with Console(stderr=True).status("") as status:
        yield status.update


def main() -> None:
    """Run the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a policy's name may not fit the terminal
    app(prog_name="jaxprem")
