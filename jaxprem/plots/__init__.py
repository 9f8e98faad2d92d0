"""Figures. Each function takes a result or a model and optional axes, and returns the axes."""

from ._calibrate import *  # noqa: F403
from ._cancellation import *  # noqa: F403
from ._competition import *  # noqa: F403
from ._credibility import *  # noqa: F403
from ._deductible import *  # noqa: F403
from ._ruin import *  # noqa: F403
from ._stopping import *  # noqa: F403
