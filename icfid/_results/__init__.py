"""Tables and figures, whichever method gave the curves.

It may import every package but `_api`.
"""
