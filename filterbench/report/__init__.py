"""The report: a page, and the same tables in other forms."""

from .page import write_report

__all__ = ["write_report"]
