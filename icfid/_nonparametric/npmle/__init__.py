"""The nonparametric maximum likelihood estimate (NPMLE), and what is built on it."""
