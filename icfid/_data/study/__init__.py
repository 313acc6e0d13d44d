"""These modules make a study or a cohort of the columns, with its groups."""
