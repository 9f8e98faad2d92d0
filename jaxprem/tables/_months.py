"""Months by name, in the languages of Europe that the Unicode locale data has."""

import functools
import unicodedata

_ENGLISH = ["january", "february", "march", "april", "may", "june", "july", "august"]
_ENGLISH += ["september", "october", "november", "december"]
# Not Croatian, whose "listopad" is October where Polish and Czech mean November.
_LOCALES = "de de_AT fr es ca it pt nl da nb sv is fi et lv lt pl cs sk sl hu ro bg el ru uk tr"
# Spreadsheets and keyboards without umlauts write these, and the locale data does not.
_ALSO = {"mrz": 3, "maerz": 3}


def month_number(name: str) -> int | None:
    """The month that a lower-case name or abbreviation means, if it can mean only one."""
    if len(name) < 3:
        return None
    english = (number for number, month in enumerate(_ENGLISH, 1) if month.startswith(name))
    return next(english, None) or _foreign().get(_plain(name))


def _plain(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", name.casefold()) if c.isalpha())


@functools.cache
def _foreign() -> dict[str, int]:
    from babel.dates import get_month_names  # Most files never need it.

    names = {
        (_plain(name.split()[-1].split("’")[-1]), number)  # Catalan has "de gener" and "d’abril".
        for locale in _LOCALES.split()
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in get_month_names(width, context, locale).items()
    }
    starts = {(name[:size], number) for name, number in names for size in range(3, len(name))}
    return _certain(starts) | _certain(names) | _ALSO


def _certain(pairs: set[tuple[str, int]]) -> dict[str, int]:
    months = dict(pairs)
    doubtful = {name for name, number in pairs if months[name] != number}
    return {name: number for name, number in months.items() if name not in doubtful}
