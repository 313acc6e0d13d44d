"""The study or the cohort that the columns make together, and its groups."""
