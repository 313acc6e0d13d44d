"""The public interface: signatures and docstrings. Each accessor method is one of its functions.

It may import every package.
"""
