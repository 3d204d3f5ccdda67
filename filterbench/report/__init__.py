"""The report: a page, and the same tables in other forms.

`comparison` groups the jobs that ran on the same trials, `significance` says which differences are
real, and `tables` puts both into rows of text. `terminal`, `exports` and `page` show those rows.

The figures are in `standings`, `behaviour`, `fields` and `lines`. They share `style`, and `gallery`
renders them. `additions` calls the pictures and tables that plugins have registered.
"""

from .page import write_report

__all__ = ["write_report"]
