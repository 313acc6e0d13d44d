"""The smooth model: proportional hazards that are piecewise constant, with a roughness penalty.

It is a likelihood model, and draws nothing. It serves `cox`, and with no covariates it is
`interval="smooth"`. `docs/likelihood.md` gives the formulas, with the same symbols.
"""
