"""These modules find the nonparametric maximum likelihood estimate, and what is built on it."""
