"""The design matrix: the columns that covariates, or a formula of them, give a model."""
