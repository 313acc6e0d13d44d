"""These modules fit regressions for competing risks, on top of the smooth model.

`docs/method.md` gives the formulas, with the same symbols.
"""
