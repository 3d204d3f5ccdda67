"""The traffic engineers' own estimators, which a corridor's filters have to beat."""

from . import adaptive_smoothing as adaptive_smoothing
from . import california as california
from . import regression as regression
