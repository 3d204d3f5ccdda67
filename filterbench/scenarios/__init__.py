"""Kinds of experiment. Importing this registers them.

`base` defines a `Scenario`, and the `Trial` that it makes for each run. In a `twin` a model makes
the truth and the readings; `recorded` takes them from the user.
"""

from . import recorded as recorded
from . import twin as twin
