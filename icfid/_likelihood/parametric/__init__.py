"""Parametric families: F(t | x) = G(tau y - x'gamma), for a known G.

Here y is log time, or time itself, centred and scaled. The limits of any quantity are its extremes
over the likelihood region. `docs/likelihood.md` gives the formulas, with the same symbols.
"""
