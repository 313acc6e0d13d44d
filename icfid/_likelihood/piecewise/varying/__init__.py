"""Hazard ratios that change with time: by period, or smoothly."""
