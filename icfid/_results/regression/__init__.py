"""These modules fit a regression to a cohort, and give its ratios and its curves."""
