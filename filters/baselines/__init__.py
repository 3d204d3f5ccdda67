"""Simple estimates that a filter has to beat."""
