"""These modules turn a frame of any library into a study, or into a cohort and its design.

It may import `_core`. Only here, and in `_api`, is a dataframe library imported.
"""
