"""Proportional hazards with a smooth baseline. This is a likelihood model, and draws nothing."""
