"""The engineer's page: the view of a road that opens a report, and that `live` keeps current."""
