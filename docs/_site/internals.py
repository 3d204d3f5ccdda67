"""All that the reference takes from private modules. When one of them moves, mend it here."""

from filterbench.cli import _COMMANDS as FRAME_COMMANDS
from filterbench.cli import main
from filterbench.core.registry import shipped
from filterbench.core.settings import REQUIRED, plain, settings_of
from filterbench.scenarios.twin import TwinSettings
from filterbench.sweep.compose import Composer
from filterbench.sweep.job import JobSettings
from filterbench.sweep.plan import Options, Study

__all__ = [
    "FRAME_COMMANDS",
    "REQUIRED",
    "Composer",
    "JobSettings",
    "Options",
    "Study",
    "TwinSettings",
    "main",
    "plain",
    "settings_of",
    "shipped",
]
