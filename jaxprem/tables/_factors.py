"""Rating factors. Each is a number, such as an age, or has levels, such as a region."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import MISSING, Cells, distinct, is_missing, is_one_of, matches
from ._errors import TableError, counted, quoted
from ._header import FACTOR, words
from ._names import tidy
from ._numbers import is_number
from ._options import factor_kinds
from ._table import Table

# Up to this many whole numbers lose little as levels, even if they do measure something.
_FEW = 12
_CODES = {"code", "id", "zip", "zipcode", "postcode", "postal", "plz", "region", "territory"}
_CODES |= {"zone", "county", "district", "class", "type", "category", "sic", "naics", "nace"}
# A garage or an alarm may well be "none".
_NO_LEVEL = MISSING - {"none", "unknown", "missing"}
_NO_FACTOR = {"loss", "losses", "paid", "incurred", "amount", "cost", "claims", "count", "freq"}
_NO_FACTOR |= {"premium", "exposure", "expo", "weight", "weights", "date", "id", "name", "unnamed"}


def numeric_factors(table: Table) -> list[str]:
    """The roles of the factors that are to be parsed as numbers. The others become text."""
    numeric = []
    for name, kind in factor_kinds(table.request.options).items():
        role = FACTOR + name
        if role not in table.text:
            continue
        for outcome in ("loss", "count"):
            if table.titles.get(outcome) == table.titles[role]:
                raise TableError(
                    f"{table.name}: column {quoted(name)} is the {outcome}, which cannot predict "
                    "itself. Leave out that --factor."
                )
        if kind == "number" or (not kind and _seems_a_number(table, role)):
            numeric.append(role)
        else:
            table.text[role] = Cells(table.text[role], table.numbers.pop(role, None)).shown()
    return numeric


def _seems_a_number(table: Table, role: str) -> bool:
    values, codes = distinct(Cells(table.text[role], table.numbers.get(role)).shown())
    readable, present = is_number(values), ~is_missing(values)
    known, name = values.filter(present), role.removeprefix(FACTOR)
    if not readable.all():
        if (readable & present).sum() > max(_FEW, 0.9 * len(values)):
            example = quoted(values[int(readable.argmin())].as_py())
            table.note(
                ~readable[codes],
                f"Read the {role} as levels, for the text in {{rows}}, such as {example}",
                "If it is a number, correct that.",
            )
        return False
    if not matches(known, r"^\s*-?\d+([.,]00?)?\s*$").all():
        return True
    if len(known) <= _FEW:
        return False
    coded = bool(words(name) & _CODES) or matches(known, r"^\s*0\d").any()
    table.notes.append(
        f"Read the {role} as {counted(len(known), 'level')}. If it measures something, give "
        f"--factor {name}:number."
        if coded
        else f"Read the {role} as a number. If it holds codes, give --factor {name}:levels."
    )
    return not coded


def read_factors(table: Table) -> dict[str, np.ndarray]:
    """Each factor's column by its name. The factors leave `table.numbers`, to be never summed."""
    factors = {}
    for role in table.text:
        if role.startswith(FACTOR):
            column = table.numbers.pop(role) if role in table.numbers else _levels(table, role)
            missing = _is_absent(column)
            if missing.all():
                table.refuse(missing, role, "is missing, like all", "Leave out that --factor.")
            table.note(missing, f"The {role} is missing in {{rows}}")
            factors[role.removeprefix(FACTOR)] = column
    return factors


def _levels(table: Table, role: str) -> np.ndarray:
    typed, codes = distinct(table.text[role])
    levels = tidy(typed)
    spelled = np.array(levels.to_pylist(), object)
    spelled[is_one_of(levels, _NO_LEVEL)] = None
    same = distinct(levels)[1]
    merged = (np.bincount(same)[same] > 1) & ~_is_absent(spelled)
    changed = merged & (spelled != np.array(typed.to_pylist(), object))
    table.note(changed[codes], f"Tidied the spelling of the {role} in {{rows}}")
    if len(pc.utf8_lower(levels).unique()) < len(levels.unique()):
        table.notes.append(
            f"Kept apart levels of the {role} that differ only in case. If they are the same, "
            "write them alike."
        )
    return spelled[codes]


def _is_absent(column: np.ndarray) -> np.ndarray:
    return np.isnan(column) if column.dtype.kind == "f" else ~column.astype(bool)


def factors_of_groups(
    table: Table,
    factors: dict[str, np.ndarray],
    group: np.ndarray,
    starts: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """One row's factors for each policy and period: the latest row's, or else the largest one's."""
    sizes = np.bincount(group)
    shared = np.flatnonzero(sizes[group] > 1)
    chosen = np.empty(len(sizes), np.int64)
    chosen[group] = np.arange(len(group))
    if not (factors and len(shared)):
        return {name: column[chosen] for name, column in factors.items()}

    # The values themselves break ties, so that the order of rows does not matter.
    values = [pc.rank(pa.array(x[shared]), tiebreaker="dense").to_numpy() for x in factors.values()]
    weights = [table.numbers.get("premium"), table.numbers.get("exposure"), starts]
    ranks = [*values, *(np.nan_to_num(x[shared]) for x in weights if x is not None)]
    ranked = shared[np.lexsort([*ranks, group[shared]])]
    kept = {}
    for name, column in factors.items():
        known = ranked[~_is_absent(column[ranked])]
        best = known[np.diff(group[known], append=-1) != 0]
        kept[name] = column[chosen]
        kept[name][group[best]] = column[best]
        lost = np.zeros(len(group), bool)
        lost[known] = column[known] != kept[name][group[known]]
        table.note(
            lost,
            f"Replaced the factor {name} of {{rows}} by that of the "
            f"{'largest' if starts is None else 'latest'} row of the same policy and period",
            "To rate such rows apart, give each its own policy id.",
        )
    return kept


def spare_columns(table: Table) -> list[str]:
    """The unused columns that vary, repeat their values, and are no outcome, date or id."""
    outcome = table.numbers.get("count", table.numbers.get("loss"))
    spare = []
    for title in table.unused:
        rows, cells = table.sample(title)
        values, codes = distinct(cells.shown())
        known = ~is_missing(values)
        if words(title) & _NO_FACTOR or known.sum() < 2 or 2 * known.sum() > len(rows):
            continue
        if matches(values.filter(known), r"^\d+[-/.]\d+[-/.]\d+").all():
            continue
        # What is 0 or empty in just the rows without claims is known only afterwards.
        empty = (~known | matches(values, r"^0*[.,]?0*$"))[codes]
        if outcome is None or not empty.any() or (empty == (outcome[rows] == 0)).mean() < 0.99:
            spare.append(title)
    return spare
