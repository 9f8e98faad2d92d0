"""Which row is the header, and which of its columns plays each role."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ._errors import TableError, listed, nearest, quoted
from ._options import KEY_ROLES, Options, factor_kinds

HEADER_ROWS = 100
FACTOR = "factor "  # A factor's role is this, and then its name.


@dataclass(frozen=True)
class Request:
    """What to look for in a source.

    Attributes:
        roles: The roles that it may have.
        required: Those that a complete table has.
        options: What the user said.
        enough: With any of these roles, the table is read though it lacks a required one.
        factors: Whether to look for the rating factors too.
        name: What messages call the source.
    """

    roles: tuple[str, ...]
    required: tuple[str, ...]
    options: Options
    enough: tuple[str, ...] = ()
    factors: bool = False
    name: str = "the table"

    @cached_property
    def titles(self) -> dict[str, str]:
        """The column name to look for, for each role and factor."""
        factors = factor_kinds(self.options) if self.factors else ()
        named = {role: self.options.columns.get(role, role).strip() for role in self.roles}
        return named | {FACTOR + name: name for name in factors}

    def lacks(self, role: str, titles: Sequence[str], hint: str = "") -> TableError:
        """The error for a role without a column. `hint` is one more remedy."""
        wanted, titles = self.titles[role], [title for title in titles if title]
        flag = "--factor NAME" if role.startswith(FACTOR) else f"--column {role}=NAME"
        return TableError(
            f"{self.name}: has no column {quoted(wanted)}.{nearest(wanted, titles)} Name the "
            f"column with {flag}{hint}. The columns are {listed(titles)}."
        )


@dataclass(frozen=True)
class Header:
    """The row that is most like a header: its index, its cells and the roles' candidates."""

    row: int
    titles: list[str]
    matches: dict[str, list[int]]
    complete: bool

    @property
    def width(self) -> int:
        return sum(map(bool, self.titles))


def fold(title: str) -> str:
    """A name without its case, spacing and invisible characters."""
    folded = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"[\s_\-\0\u200b\ufeff]", "", folded) or title.strip()


def words(title: str) -> set[str]:
    """The words of "ClaimCount" and "claim_count", in lower case. "County" has no "count"."""
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", title[:100])}


def find_header(rows: Sequence[Sequence[str]], request: Request) -> Header:
    headers = [_as_header(index, row, request) for index, row in enumerate(rows or [[]])]
    best = max(headers, key=lambda header: (header.complete, len(header.matches), header.width))
    # A title can repeat a column's name, but it is much narrower than the header.
    return next(
        header
        for header in headers
        if header is best or (header.complete and 2 * header.width > best.width)
    )


def _as_header(index: int, row: Sequence[str], request: Request) -> Header:
    titles = [cell.strip() for cell in row]
    folded = [fold(title) for title in titles]
    matches = {}
    for role, wanted in request.titles.items():
        key = fold(wanted)
        alike = [column for column, title in enumerate(folded) if title == key]
        if alike:
            matches[role] = [column for column in alike if titles[column] == wanted] or alike
    return Header(index, titles, matches, all(role in matches for role in request.required))


def assign_roles(header: Header, request: Request, hint: str = "") -> dict[str, int]:
    """The column of each role that the table has. `hint` is one more remedy for a missing one."""
    name = request.name
    titles = [title for title in header.titles if title]
    if not titles:
        raise TableError(f"{name}: is empty. It needs a header with {', '.join(request.required)}.")
    required = () if header.matches.keys() & request.enough else request.required
    for role, wanted in request.titles.items():
        if role not in header.matches and role in (*required, *request.options.columns):
            raise request.lacks(role, titles, hint)
        if len(header.matches.get(role, ())) > 1:
            places = " and ".join(str(column + 1) for column in header.matches[role][:2])
            raise TableError(f"{name}: columns {places} are both {quoted(wanted)}. Rename one.")

    columns = {role: found[0] for role, found in header.matches.items()}
    # Numbers may share a column: premiums or counts often serve as the exposure.
    for key in KEY_ROLES:
        for role, column in columns.items():
            if role != key and column == columns.get(key):
                raise TableError(
                    f"{name}: column {quoted(header.titles[column])} is both the {key} and the "
                    f"{role}. Give each its own with --column ROLE=NAME."
                )
    return columns


def overlooked(header: Header, columns: dict[str, int], request: Request) -> list[str]:
    """A note for each optional role that has no column, where one seems to be meant for it."""
    unused = [title for place, title in enumerate(header.titles) if place not in columns.values()]
    notes = []
    for role in request.roles:
        word = role.removeprefix("claim_")
        alike = [title for title in unused if {word, word + "s"} & words(title)]
        if alike and role not in columns and role not in KEY_ROLES:
            notes.append(
                f"Did not use the column {quoted(alike[0])}. If it is the {word}, name it with "
                f"--column {role}=NAME."
            )
    return notes
