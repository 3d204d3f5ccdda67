"""Simple estimates that a filter has to beat, one file for each.

`open_loop` and `climatology` use no readings, `interpolation` no model, and `memoryless` no past.
"""
