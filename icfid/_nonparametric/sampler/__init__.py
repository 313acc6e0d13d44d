"""These modules are the Gibbs sampler, from random numbers up to converged groups."""
