"""Which row is the header, and which of its columns plays each role."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ._calendar import interpret
from ._errors import OtherContent, TableError, listed, nearest, quoted
from ._options import KEY_ROLES, NUMBER_ROLES, Options, factor_kinds

HEADER_ROWS = 100
FACTOR = "factor "  # A factor's role is this, and then its name.
WIDE = "\n"  # In a wide table, this stands between a column's role and its period.

_CLAIM = {
    "claim",
    "claims",
    "clm",
    "schaden",
    "schade",
    "sinistre",
    "sinistro",
    "siniestro",
    "skade",
}
NUMBERED = {"id", "no", "nr", "num", "number", "nummer", "numero", "ref", "reference", "key"}
_CLAIM_ID = re.compile(f"({'|'.join(_CLAIM - {'claims'})})({'|'.join(NUMBERED)})?")
_PREFIXES = ("fy", "ay", "uy", "py", "cy", "y", "yr", "year", "p", "period", "q", "t")


@dataclass(frozen=True)
class Request:
    """What to look for in a source.

    Attributes:
        roles: The roles that it may have.
        required: Those that a complete table has.
        options: What the user said.
        enough: With any of these roles, the table is read though it lacks a required one.
        factors: Whether to look for the rating factors too.
        file: Which of the command's files this is.
        name: What messages call the source.
    """

    roles: tuple[str, ...]
    required: tuple[str, ...]
    options: Options
    enough: tuple[str, ...] = ()
    factors: bool = False
    file: str = "policies"
    name: str = "the table"

    @cached_property
    def titles(self) -> dict[str, str]:
        """The column name to look for, for each role and factor."""
        factors = factor_kinds(self.options) if self.factors else ()
        named = {role: self.options.columns.get(role, role).strip() for role in self.roles}
        return named | {FACTOR + name: name for name in factors}

    def flag(self, name: str, value: str) -> str:
        """The flag that gives this file an option."""
        return f"--{name} {value}" if self.file == "policies" else f"--{name} {self.file}={value}"

    def lacks(self, role: str, titles: Sequence[str], hint: str = "") -> TableError:
        """The error for a role without a column. `hint` is one more remedy."""
        wanted, titles = self.titles[role], [title for title in titles if title]
        flag = "--factor NAME" if role.startswith(FACTOR) else f"--column {role}=NAME"
        return OtherContent(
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


@lru_cache(1 << 12)
def fold(title: str) -> str:
    """A name without its case, spacing and invisible characters."""
    folded = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"[\s_\-\0\u200b\ufeff]", "", folded) or title.strip()


def words(title: str) -> set[str]:
    """The words of "ClaimCount" and "claim_count", in lower case. "County" has no "count"."""
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", title[:100])}


def names_a_claim(title: str, *, dates: bool = True) -> bool:
    """Whether a column is named like a claim's number, or with `dates`, like its date too."""
    own = words(title)
    if dates and "date" in own and own & (_CLAIM | {"loss", "accident", "occurrence"}):
        return True
    numbered = own & (_CLAIM - {"claims"}) and own & NUMBERED and not own & {"of", "policy"}
    return bool(numbered or _CLAIM_ID.fullmatch(fold(title)))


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
    if "policy" in matches and "period" not in matches and "period" not in request.options.columns:
        matches = _widened(matches, titles, request)
    return Header(index, titles, matches, _roles(matches) >= set(request.required))


def _roles(matches: dict[str, list[int]]) -> set[str]:
    wide = {key.partition(WIDE)[0] for key in matches if WIDE in key}
    return {*matches, *wide, "period"} if wide else set(matches)


def _widened(
    matches: dict[str, list[int]], titles: list[str], request: Request
) -> dict[str, list[int]]:
    """With the columns such as loss_2021 and "2021 loss". A bare 2021 holds losses."""
    texts = [unicodedata.normalize("NFKC", title).casefold()[:100] for title in titles]
    wide: dict[str, dict[str, list[int]]] = {}
    for role, wanted in request.titles.items():
        if role in NUMBER_ROLES or role.startswith(FACTOR):
            stem = r"[\s_\-]*".join(map(re.escape, fold(wanted)))
            letter = r"[^\W\d_]"
            wide[role] = _periods_in(texts, rf"{stem}(?!{letter})(.+)|(.+)(?<!{letter}){stem}")
    if not wide["loss"] and "loss" not in {*matches, *request.options.columns}:
        wide["loss"] = _periods_in(texts, r"(.*(?:19|20)\d\d.*|fy ?\d\d)()")
    wide = {role: found for role, found in wide.items() if len(found) > 1}
    outcomes = {"loss", "count", "loss_rate"}
    if not wide or (matches.keys() & outcomes and not wide.keys() & outcomes):
        return matches
    # A plain "loss" beside them is their total.
    plain = {role: found for role, found in matches.items() if role not in {*wide, *outcomes}}
    return plain | {role + WIDE + x: found for role in wide for x, found in wide[role].items()}


def _periods_in(texts: list[str], pattern: str) -> dict[str, list[int]]:
    """The columns by the period that is the rest of their name."""
    found: dict[str, list[int]] = {}
    for column, text in enumerate(texts):
        if match := re.fullmatch(pattern, text):
            label = (match[1] or match[2]).strip(" _-.:()[]")
            period = interpret(label, "dmy") or interpret(label, "mdy")
            marked = period and period.kind.startswith("number marked")
            if marked and re.split(r"[\W\d_]", label)[0] not in _PREFIXES:
                continue
            if period or re.fullmatch(r"\d{2,4}[-/]\d{2,4}", label):
                found.setdefault(label.upper(), []).append(column)
    return found


def assign_roles(header: Header, request: Request, hint: str = "") -> dict[str, int]:
    """The column of each role that the table has. `hint` is one more remedy for a missing one."""
    name = request.name
    titles = [title for title in header.titles if title]
    if not titles:
        raise OtherContent(
            f"{name}: is empty. It needs a header with {', '.join(request.required)}."
        )
    present = _roles(header.matches)
    required = () if present.intersection(request.enough) else request.required
    for role in request.titles:
        if role not in present and role in (*required, *request.options.columns):
            raise request.lacks(role, titles, hint)
    for first, second, *_ in (found for found in header.matches.values() if len(found) > 1):
        raise TableError(
            f"{name}: columns {first + 1} and {second + 1} are both "
            f"{quoted(header.titles[first])}. Rename one."
        )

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
