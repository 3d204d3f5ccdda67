"""The Nagel-Schreckenberg traffic automaton."""

from .model import NagelSchreckenberg

__all__ = ["NagelSchreckenberg"]
