"""Which row is the header, and which of its columns plays each role."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ._errors import TableError, listed, nearest, quoted
from ._options import KEY_ROLES, Options

HEADER_ROWS = 100


@dataclass(frozen=True)
class Request:
    """The roles to look for in a source, and the name by which messages call it."""

    name: str
    roles: tuple[str, ...]
    required: tuple[str, ...]
    options: Options

    def title(self, role: str) -> str:
        return self.options.columns.get(role, role)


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
    for role in request.roles:
        wanted = request.title(role).strip()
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
    for role in request.roles:
        wanted = request.title(role)
        if role not in header.matches and role in (*request.required, *request.options.columns):
            raise TableError(
                f"{name}: has no column {quoted(wanted)}.{nearest(wanted, titles)} Name the "
                f"column with --column {role}=NAME{hint}. The columns are {listed(titles)}."
            )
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
    # The words of "ClaimCount" and "claim_count", but "County" is no count.
    words = {title: re.findall("[A-Z]?[a-z]+|[A-Z]+", title[:100]) for title in unused}
    notes = []
    for role in request.roles:
        word = role.removeprefix("claim_")
        alike = [title for title in unused if {word, word + "s"} & set(map(fold, words[title]))]
        if alike and role not in columns:
            notes.append(
                f"Did not use the column {quoted(alike[0])}. If it is the {word}, name it with "
                f"--column {role}=NAME."
            )
    return notes
