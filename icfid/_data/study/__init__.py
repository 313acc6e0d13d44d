"""Studies and cohorts: the columns as intervals, with their groups."""
