"""The report: a page, and the same tables in other forms.

`comparison` groups the jobs that ran on the same trials. `reliability` finds their lost runs and
judges their spread, and `ranking` gives each its place and standing. `verdict`, `cautions` and
`troubles` put that into words, `ranking_tables` into tables, and `grid` into one table over
several scenarios. `terminal`, `markdown`, `latex` and `page` show those `tables`.

The figures are in `standings`, `behaviour`, `fields` and `lines`. They share `style`, and `gallery`
renders them. `additions` calls the pictures and tables that plugins have registered.
"""

from .page import write_report

__all__ = ["write_report"]
