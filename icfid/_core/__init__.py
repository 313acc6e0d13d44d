"""The foundations: errors, types, intervals, compilation and the machine's limits.

It imports no other part of icfid, and no dataframe library.
"""
