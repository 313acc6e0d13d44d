"""The Gibbs sampler, from random numbers up to converged groups."""
