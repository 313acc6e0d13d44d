"""The guard is icfid's own correction of the limits and the estimate where visits are bunched.

F^I climbs too steeply through a bunch of visits, but its average over the visits is right. So the
interval at a time is widened until it holds those of two local averages of the draws, and the
estimate is a line through a third. `docs/method.md` gives the formulas, with the same symbols.
"""
