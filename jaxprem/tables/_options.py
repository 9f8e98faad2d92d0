"""What the user may say about a file, and how large it may be."""

import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ._errors import TableError, nearest, quoted

POLICY_ROLES = ("policy", "period", "loss", "count", "exposure", "premium")
CLAIM_ROLES = (
    "amount",
    "claim_deductible",
    "claim_limit",
    "claim_id",
    "claim_policy",
    "claim_period",
)
RENEWAL_ROLES = ("lapsed", "offer", "last_premium")
# `POLICY_ROLES` are also the fields of `Policies`. These only help to work them out.
POLICY_AIDS = ("period_end", "loss_rate")
ROLES = POLICY_ROLES + POLICY_AIDS + CLAIM_ROLES + RENEWAL_ROLES
# These are read as text, even where the source stores a number.
KEY_ROLES = ("policy", "period", "period_end", "claim_id", "claim_policy", "claim_period", "lapsed")
NUMBER_ROLES = tuple(role for role in ROLES if role not in KEY_ROLES)

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_CELLS = 1_000_000_000


@dataclass(frozen=True)
class Options:
    """How to read the files. Each `None` is worked out from the file.

    Attributes:
        columns: The column name for each role whose column is not named after it. One mapping
            serves all the files.
        decimal: The decimal mark of numbers written as text, `"."` or `","`.
        encoding: The encoding of a text file that has no byte-order mark, such as `"cp1250"`.
        delimiter: The character between cells, or `"tab"`.
        sheet: The name of the worksheet, or of the file in a zip archive.
        date_order: `"dmy"` or `"mdy"`, for dates such as 01/02/2024.
        factors: The names of the columns that are rating factors. `"zone:levels"` or
            `"age:number"` says how to read one.
        timezone: The zone, such as `"Europe/Berlin"`, of times that were stored in UTC.
        net_of_deductible: The claims' amounts are what was left after their deductibles.
        sum_rows: Rows of one policy and period add up, though they look like valuations or claims.
        shared: The names of the fields that were given for several files at once. A file that
            speaks against one is read its own way, or refused.

    Raises:
        TableError: A role is unknown, or a value is not one of those allowed.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    factors: Sequence[str] = ()
    timezone: str | None = None
    net_of_deductible: bool = False
    sum_rows: bool = False
    shared: Collection[str] = ()

    def __repr__(self) -> str:
        """The options from `factors` on are named only if they are set."""
        pairs = enumerate(vars(self).items())
        return f"Options({', '.join(f'{k}={x!r}' for i, (k, x) in pairs if i < 6 or x)})"

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise TableError("columns must map roles to names, as in {'loss': 'Paid'}.")
        columns = {str(role): str(name) for role, name in self.columns.items()}
        object.__setattr__(self, "columns", columns)
        for role, name in columns.items():
            if role not in ROLES:
                raise TableError(
                    f"--column: {quoted(role)} is not a role.{nearest(role, ROLES, 0)} "
                    f"The roles are {', '.join(ROLES)}."
                )
            if not name.strip():
                raise TableError(f"--column: {role} has no name. Write --column {role}=NAME.")
        factors = [self.factors] if isinstance(self.factors, str) else self.factors
        object.__setattr__(self, "factors", tuple(map(str, factors)))
        if "" in factor_kinds(self):
            raise TableError("--factor has no name. Write --factor NAME.")

        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        for flag, value, valid, allowed in [
            ("decimal", self.decimal, self.decimal in (".", ","), "'.' or ','"),
            ("date-order", self.date_order, self.date_order in ("dmy", "mdy"), "dmy or mdy"),
            ("delimiter", self.delimiter, _separates(self.delimiter), "one ASCII sign, or tab"),
            ("encoding", self.encoding, _decodes(self.encoding), "a name such as utf-8 or cp1252"),
            ("sheet", self.sheet, isinstance(self.sheet, str), "the name of the sheet"),
            ("timezone", self.timezone, _is_zone(self.timezone), "a name such as Europe/Berlin"),
        ]:
            if value is not None and not valid:
                raise TableError(f"--{flag} cannot be {quoted(str(value))}. Give {allowed}.")


def factor_kinds(options: Options) -> dict[str, str]:
    """Each factor's column name, with "levels", "number", or nothing if the user did not say."""
    kinds = {}
    for factor in options.factors:
        name, colon, kind = factor.rpartition(":")
        said = colon and kind in ("levels", "number")
        kinds[(name if said else factor).strip()] = kind if said else ""
    return kinds


def _separates(sign: object) -> bool:
    return isinstance(sign, str) and len(sign) == 1 and sign.isascii() and sign not in '"\r\n\0'


def _is_zone(name: object) -> bool:
    try:
        return isinstance(name, str) and bool(zoneinfo.ZoneInfo(name))
    except (LookupError, ValueError, OSError):
        return False


def _decodes(encoding: object) -> bool:
    try:
        return isinstance(encoding, str) and "a".encode(encoding).decode(encoding) == "a"
    except (LookupError, ValueError):
        return False


def check_size(
    name: str, *, size: int = 0, rows: int = 0, columns: int = 0, so_far: bool = False
) -> None:
    """Refuse a table that is past a limit, before any work is spent on it."""
    for found, limit, unit in [
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ]:
        if found > limit:
            raise TableError(
                f"{name}: has {'at least ' * so_far}{found:,} {unit}, and the limit is {limit:,}. "
                "Remove the unused columns, or split the portfolio."
            )
