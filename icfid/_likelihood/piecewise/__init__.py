"""The smooth model is proportional hazards whose log hazard bends as little as the data allow.

It is a likelihood model, and draws nothing. It serves `cox`, and with no covariates it is
`interval="smooth"`. `docs/likelihood.md` gives the formulas, with the same symbols.
"""
