"""The book's position today, which every decision starts from, and the rate indication."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import portfolio, tables
from ._answer import Answer, Swept, Unanswered
from ._assumptions import Assumptions
from ._book import Book
from ._numbers import change, percent
from ._sizes import Sizes
from ._work import Figures, Work

_NO_MONEY = "It needs amounts: name the column of losses with --column loss=NAME."
_MOVERS = 10
_MOVES = -0.5, -0.2, -0.05, 0.05, 0.2, 0.5, 1


@dataclasses.dataclass(frozen=True)
class Known:
    """What the models are given. A part that the data lack raises `Unanswered` when it is read."""

    work: Work
    assumed: Assumptions
    book: Book
    position: Figures  # the `portfolio.History` and, with losses, the `portfolio.Indication`
    claims: tables.Claims | None
    sizes: Callable[[], Sizes]
    demand: Callable[[], Figures]

    @property
    def rating(self) -> Figures:
        """The rating of the losses."""
        if self.book.rating is None:
            raise Unanswered(_NO_MONEY)
        return self.book.rating

    @property
    def counts(self) -> Figures:
        """The fit of claim rates."""
        if self.book.table.count is None:
            raise Unanswered("It needs claim counts: name their column with --column count=NAME.")
        if self.book.counting is None:
            raise Unanswered("It needs claim counts, and the count column holds no claim.")
        if self.book.counting()["status"]:
            reason = "It needs the claim frequency, whose fit found no maximum."
            raise Unanswered(reason, "NOT_CONVERGED")
        return self.book.counting()

    @property
    def losses(self) -> float:
        """Next period's expected losses of the policies in force."""
        if not self.rating["expected_losses"] > 0:
            raise Unanswered("The policies in force expect no losses.")
        return float(self.rating["expected_losses"])

    @property
    def priced(self) -> bool:
        """Whether the file says what is charged."""
        return bool(self.position.get("indication", {}).get("charged", np.nan) > 0)

    @property
    def indicated(self) -> float:
        """The premium income that is indicated."""
        return float(self.position["indication"]["indicated"])

    @property
    def income(self) -> float:
        """Today's premium income: that charged, or else that indicated."""
        return float(self.position["indication"]["charged"]) if self.priced else self.indicated

    def expenses(self) -> Swept:
        """The sweep of the expense ratio. An indicated premium would move with it."""
        return Swept(
            "expense_ratio", self.assumed.span("expense_ratio", 0, 0.3), assumed=self.priced
        )


def find_position(work: Work, book: Book, assumed: Assumptions) -> Figures:
    """The book's history and, if it has losses, its indication."""
    rows, money = book.rater.rows, None
    if book.rating is not None:
        money = {"expected": book.rating["premiums"], "premiums": book.premiums}
        money |= {name: assumed.get(name) for name in ("loading", "expense_ratio", "fixed_cost")}
    return work(_position, rows, book.rater.outcomes, book.main["expected"], money)()


def _position(rows: portfolio.Book, outcomes: Any, expected: Any, money: Any) -> Figures:
    history = portfolio.history(rows, outcomes, expected)
    found = money and portfolio.indication(rows, margin=history.margin, **money)
    return {"history": history, "indication": found}


def answer(known: Known) -> Answer:
    """The indication's section."""
    book, warnings = known.book, _trend(known)
    if book.rating is None:
        blank = dict.fromkeys(("charged", "indicated", "change", "low", "high"))
        return Answer(Unanswered(_NO_MONEY).figures | blank, warnings)
    found = known.position["indication"]
    charged, indicated = (book.each(found[name]) for name in ("each_charged", "each_indicated"))
    figures = {
        "status": "OK",
        **{name: found[name] for name in ("charged", "indicated", "change")},
        "low": found["lowest"] / found["charged"] - 1,
        "high": found["highest"] / found["charged"] - 1,
        "indicated_low": found["lowest"],
        "indicated_high": found["highest"],
        "expected_losses": book.rating["expected_losses"],
        "fitted_trend": known.position["history"]["trend"],
    }
    if known.priced:
        figures |= _moves(book, charged, indicated)
        if missing := np.count_nonzero(np.isnan(charged) & book.in_force):
            warnings.append(
                f"{missing:,} policies in force have no premium, and count at the others' ratio."
            )
    elif book.table.premium is not None:
        warnings.append("The policies in force have no premium above 0, so none is used.")
    return Answer(figures, warnings, {"charged": charged, "indicated": indicated})


def _moves(book: Book, charged: np.ndarray, indicated: np.ndarray) -> Figures:
    """Who moves most in money, and how many policies move by how much."""
    paying = np.flatnonzero(book.in_force & (charged > 0))
    gaps = indicated[paying] - charged[paying]
    bands = np.searchsorted(_MOVES, gaps / charged[paying])
    return {
        "movers": [
            {"policy": book.table.names[i], "charged": charged[i], "indicated": indicated[i]}
            for i in paying[np.argsort(-np.abs(gaps), kind="stable")[:_MOVERS]]
        ],
        "moves": {"edges": _MOVES, "policies": np.bincount(bands, minlength=len(_MOVES) + 1)},
    }


def _trend(known: Known) -> list[str]:
    history = known.position["history"]
    if not history["trending"]:
        return []
    if known.book.rating is None:
        return [
            f"Claim counts show a trend of {change(history['trend'])} a period. It is not applied."
        ]
    applied = known.assumed.get("trend")
    total = (1 + applied) * (1 + history["trend"]) - 1
    used = f"Only your trend of {percent(applied)} is applied" if applied else "It is not applied"
    immature = ", or development if recent periods are immature" if total < 0 else ""
    return [
        f"Losses show a trend of {change(total)} a period. {used}: if it will last, set "
        f"trend = {total:.2f} in --assumptions{immature}."
    ]
