"""Likelihood models, and the one layer of inference that they share.

It may import `_nonparametric`, and all that may. Nothing outside it reads an engine's internals.
"""
