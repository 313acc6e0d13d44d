"""Tolerances for floating-point arithmetic, which keeps about 16 digits."""

TINY = 1e-300  # it keeps a divisor above 0, and changes no other value
ROUNDING = 1e-12  # what a few operations lose, as a share of their values
ROUNDING_OF_SUMS = 1e-9  # what a sum over millions of rows, or a solved system, loses
INSTANT = 1e-9  # the share of a span of time that stands for a moment
