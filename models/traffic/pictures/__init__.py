"""The pictures and tables that roads add to a report."""
