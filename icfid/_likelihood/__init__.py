"""These are the models. They share one optimiser, and `fitted.py` says what each must give.

It may import `_nonparametric`, and all that may. Nothing outside it reads an engine's internals.
"""
