"""The Nagel-Schreckenberg traffic automaton.

`model` has the model and its optimal proposal. Both call the compiled step in `moves`.
"""

from .model import NagelSchreckenberg

__all__ = ["NagelSchreckenberg"]
