"""A very large group is sampled from fewer distinct rows, which say nearly the same of F.

A sweep costs a step for each distinct row, but n subjects resolve only about n^(1/3) steps of a
curve. Visits on a finer grid than that have the same limit law as untied ones (Tang, Banerjee and
Kosorok, 2012, for one visit each). `docs/method.md` has the steps.
"""
