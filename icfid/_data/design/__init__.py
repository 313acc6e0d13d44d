"""The design matrix, from covariates or from a formula of them."""
