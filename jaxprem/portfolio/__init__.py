"""From a book's arrays to each policy's rate, the rate indication and the five models."""

from ._backtest import Score, score
from ._book import Book, levels
from ._cancellation import Cancellations, cancellation, cancellation_states
from ._competition import Strategy, competition
from ._counts import ClaimRates, claim_rates
from ._credibility import Instalments, credibility
from ._deductible import Offer, Safety, deductible, safety
from ._indication import History, Indication, history, indication
from ._rate import rate
from ._rating import Rating, Tariff, experience, tariff
from ._stopping import Ending, Review, ending, stopping
from ._stress import Decision, Stress, stress

__all__ = [
    "Book",
    "Cancellations",
    "ClaimRates",
    "Decision",
    "Ending",
    "History",
    "Indication",
    "Instalments",
    "Offer",
    "Rating",
    "Review",
    "Safety",
    "Score",
    "Strategy",
    "Stress",
    "Tariff",
    "cancellation",
    "cancellation_states",
    "claim_rates",
    "competition",
    "credibility",
    "deductible",
    "ending",
    "experience",
    "history",
    "indication",
    "levels",
    "rate",
    "safety",
    "score",
    "stopping",
    "stress",
    "tariff",
]
