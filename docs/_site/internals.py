"""All that the reference takes from private modules. When one of them moves, mend it here."""

from filterbench.cli import _COMMANDS as FRAME_COMMANDS
from filterbench.cli import main
from filterbench.plugins.registry import shipped
from filterbench.plugins.settings import REQUIRED, plain, settings_of
from filterbench.run.compose import Composer
from filterbench.run.job import JobSettings
from filterbench.run.plan import Options, Study
from filterbench.scenarios.twin import TwinSettings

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
