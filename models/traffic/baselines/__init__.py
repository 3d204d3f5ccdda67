"""The traffic engineers' own estimators, which a corridor's filters have to beat.

Each file registers one filter: `adaptive_smoothing` fills in a speed contour, `california` detects
incidents, and `regression` predicts from past days.
"""

from . import adaptive_smoothing as adaptive_smoothing
from . import california as california
from . import regression as regression
