"""These modules make the tables and the figures, whichever method gave the curves.

It may import every package but `_api`.
"""
