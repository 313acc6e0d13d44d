"""These modules turn a draw of u into its three curves: lower, interpolated and upper."""
