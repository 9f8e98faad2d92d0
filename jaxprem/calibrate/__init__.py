"""Parameters from data, and what their uncertainty means for a decision."""

from ._credibility import CredibilityFit, credibility
from ._frequency import FrequencyFit, frequency
from ._likelihood import DistributionFit
from ._severity import severity

__all__ = [
    "CredibilityFit",
    "DistributionFit",
    "FrequencyFit",
    "credibility",
    "frequency",
    "severity",
]
