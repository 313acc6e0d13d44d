"""The readers: from a frame of any library to a study, or to a cohort and its design.

It may import `_core`. Only here, and in `_api`, is a dataframe library imported.
"""
