"""The questions that can be asked of any curve, and the tables that answer them.

It may import `_core` and `_data`.
"""
