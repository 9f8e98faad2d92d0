"""The reader's one error, and the wording that errors and notes share."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class TableError(ValueError):
    """A table cannot be read. The one line names the file, the row, the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__("".join(c if c.isprintable() else ascii(c)[1:-1] for c in message))


class OtherContent(TableError):
    """A file holds something other than the table that was looked for."""


@contextmanager
def refusing(name: str, cause: str, remedy: str) -> Iterator[None]:
    """Turn whatever another library raises on damaged input into a `TableError`."""
    try:
        yield
    except TableError:
        raise
    except MemoryError:
        raise TableError(f"{name}: does not fit in memory. Remove the unused columns.") from None
    except Exception as error:
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        detail = detail.partition("\n")[0][:100]
        raise TableError(f"{name}: {cause} ({detail}). {remedy}") from error


def quoted(text: str) -> str:
    """A user's text, short enough for a message and without control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - 25:,} more" if len(texts) > 25 else ""
    return ", ".join(map(quoted, texts[:25])) + more


def counted(number: int, noun: str = "row") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that suggests the closest choice, or nothing."""
    folded = {choice.casefold()[:100]: choice for choice in choices}
    close = difflib.get_close_matches(word.casefold()[:100], folded, 1, cutoff)
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""
