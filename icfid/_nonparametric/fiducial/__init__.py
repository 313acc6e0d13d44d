"""Fiducial inference: estimates, confidence limits and p-values from the draws."""
