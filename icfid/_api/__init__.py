"""These modules hold the public signatures and docstrings. Each accessor method is one of these.

It may import every package.
"""
