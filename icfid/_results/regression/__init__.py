"""These modules give any fitted model's ratios, settings, predictions and checks."""
