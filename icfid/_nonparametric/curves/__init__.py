"""A draw's three curves: lower, interpolated and upper."""
