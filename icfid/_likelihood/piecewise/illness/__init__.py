"""The illness-death model: a subject is well, ill or dead, and may fall ill and die unseen.

Its three transitions are illness, death without illness, and death after illness, in that order.
"""
