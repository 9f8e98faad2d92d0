"""The rows below the header, whatever they came from, with an account of each one left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import Cells, concatenated, distinct, is_blank, mask
from ._errors import TableError, counted, quoted
from ._header import Header, Request, words
from ._options import NUMBER_ROLES
from ._totals import mentions_total

# Unused columns only give hints, so a very large table keeps them for its first rows alone.
_UNUSED_CELLS = 20_000_000


@dataclass
class Table:
    """The columns that play a role, row by row.

    Attributes:
        request: What was looked for, and what messages call the source.
        header: Every column's name.
        titles: Each role's column name.
        text: Each role's cells as text.
        numbers: A role's numbers: at first those stored as such, and all of them once parsed.
        rows: Each row's number as the user sees it.
        filled: How many cells of the whole row hold something.
        labelled: Whether any cell of the whole row has a word such as "Total".
        unused: The columns without a role, by name, as they were read.
        place: Each row's index in those columns, which may end before the table does.
        notes: What has been left out or changed so far.
        comma_separated: Whether commas part the cells, which speaks against a decimal comma.
    """

    request: Request
    header: list[str]
    titles: dict[str, str]
    text: dict[str, pa.Array]
    numbers: dict[str, np.ndarray]
    rows: np.ndarray
    filled: np.ndarray
    labelled: np.ndarray
    unused: dict[str, Cells]
    place: np.ndarray
    notes: list[str] = field(default_factory=list)
    comma_separated: bool = False
    _encoded: dict[str, tuple[pa.Array, pa.Array, np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def name(self) -> str:
        return self.request.name

    def lacks(self, role: str, hint: str = "") -> TableError:
        """The error for a role that turns out to be needed."""
        return self.request.lacks(role, self.header, hint)

    def distinct(self, role: str) -> tuple[pa.Array, np.ndarray]:
        """A role's distinct cells and each row's index among them, kept until they change."""
        if role not in self._encoded or self._encoded[role][0] is not self.text[role]:
            self._encoded = self._encoded | {role: (self.text[role], *distinct(self.text[role]))}
        return self._encoded[role][1:]

    def other(self, title: str, rows: np.ndarray | None = None) -> tuple[np.ndarray, Cells]:
        """Those of the rows for which an unused column was kept, and its cells in them."""
        column, rows = self.unused[title], np.arange(len(self)) if rows is None else rows
        rows = rows[self.place[rows] < len(column.text)]
        return rows, column.take(self.place[rows])

    def sample(self, title: str) -> tuple[np.ndarray, Cells]:
        """Some thousand rows of an unused column, evenly spread."""
        kept = min(len(self), len(self.unused[title].text))
        return self.other(title, np.arange(0, kept, 1 + kept // 5_000))

    def error(self, index: int | np.integer, role: str, complaint: str) -> TableError:
        """An error that shows one cell, followed by `complaint`."""
        value = self.text[role][int(index)].as_py().strip()
        if not value and role in self.numbers and not np.isnan(self.numbers[role][index]):
            value = f"{self.numbers[role][index]:.15g}"
        place = f"{self.name}, row {self.rows[index]}, column {quoted(self.titles[role])}"
        return TableError(f"{place}: {quoted(value)} {complaint}")

    def refuse(self, where: np.ndarray, role: str, cause: str, remedy: str) -> None:
        """Raise for the first row at fault, if there is one."""
        if where.any():
            raise self.error(where.argmax(), role, f"{cause} ({counted(where.sum())}). {remedy}")

    def note(self, where: np.ndarray, sentence: str, advice: str = "") -> None:
        """Record `sentence` if any row is concerned, with their count in place of `{rows}`."""
        if number := where.sum():
            place = f"{'first: ' if number > 1 else ''}row {self.rows[where.argmax()]}"
            sentence = sentence.replace("{rows}", counted(number), 1)
            self.notes.append(f"{sentence} ({place}). {advice}".strip())

    def drop(self, where: np.ndarray, reason: str, advice: str = "") -> None:
        """Leave rows out, and say so."""
        if not where.any():
            return
        self.note(where, "Left out {rows} " + reason, advice)
        if where.all():
            raise TableError(
                f"{self.name}: no row is left to use. {self.notes[-1]} "
                "Check the data, and the roles given with --column."
            )
        self.keep(~where)

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows of a mask, or those at some indices."""
        pick = pc.filter if rows.dtype == bool else pc.take
        self.text = {role: pick(text, rows) for role, text in self.text.items()}
        self.numbers = {role: numbers[rows] for role, numbers in self.numbers.items()}
        self.rows, self.filled = self.rows[rows], self.filled[rows]
        self.labelled, self.place = self.labelled[rows], self.place[rows]
        self._encoded = {}


def gather(
    request: Request, header: Header, columns: dict[str, int], batches: Iterable[Sequence[Cells]]
) -> Table:
    """Join batches of whole rows."""
    name = request.name
    kept: dict[str, list[Cells]] = {role: [] for role in columns}
    free = {t: c for c, t in enumerate(header.titles) if t and c not in columns.values()}
    unused: dict[str, list[Cells]] = {title: [] for title in free}
    filled, labelled, length = [], [], 0
    for batch in batches:
        for title, column in free.items() if length * len(free) < _UNUSED_CELLS else ():
            unused[title].append(batch[column])
        length += len(batch[0].text)
        for role, column in columns.items():
            kept[role].append(batch[column])
        filled.append(np.zeros(len(batch[0].text), np.int32))
        labelled.append(np.zeros(len(batch[0].text), bool))
        for text, stored in batch:
            filled[-1] += ~is_blank(text) if stored is None else ~is_blank(text) | ~np.isnan(stored)
            labelled[-1] |= mentions_total(text)
    if not length:
        raise TableError(f"{name}: has a header but no rows. Export it again with its data.")

    titles = {role: header.titles[column] for role, column in columns.items()}
    table = Table(
        request,
        header.titles,
        titles,
        text={},
        numbers={},
        rows=np.arange(length) + header.row + 2,
        filled=np.concatenate(filled),
        labelled=np.concatenate(labelled),
        unused={title: concatenated(unused.pop(title)) for title in free},
        place=np.arange(length, dtype=np.int32),
    )
    for role in columns:
        table.text[role], stored = concatenated(kept.pop(role))
        if stored is not None:
            table.numbers[role] = stored
    if header.row:
        table.notes.append(f"Left out {counted(header.row)} above the header.")
    return table


def drop_layout(table: Table) -> None:
    """Leave out the empty rows, and the headers of files that were joined end to end."""
    table.drop(table.filled == 0, "with nothing in any cell")
    repeated = np.ones(len(table), bool)
    for role, text in table.text.items():
        if repeated.any():
            repeated &= mask(pc.equal(pc.utf8_trim(text, " \t\ufeff"), table.titles[role]))
    table.drop(repeated, "repeating the header")


def note_overlooked(table: Table) -> None:
    """Point to an unused column that seems to be meant for an optional role without one."""
    for role in table.request.roles:
        word = role.removeprefix("claim_")
        alike = [title for title in table.unused if {word, word + "s"} & words(title)]
        if alike and role in NUMBER_ROLES and role not in table.text:
            table.notes.append(
                f"Did not use the column {quoted(alike[0])}. If it is the {word}, name it with "
                f"--column {role}=NAME."
            )
