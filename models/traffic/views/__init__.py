"""The traffic pictures and tables of a report, and the engineer's page.

The page opens a corridor's report, and `live` keeps it current. `outlook` gathers its data as a
`View`, `charts` draws that, and `page` fills the templates. `roads`, `damage` and `verdicts` add
pictures and tables to the rest of the report.
"""
