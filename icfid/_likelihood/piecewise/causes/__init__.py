"""Regression for competing risks, on top of the smooth model.

`docs/likelihood.md` gives the formulas, with the same symbols.
"""
