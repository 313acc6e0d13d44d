"""Any fitted model's ratios, settings, predictions and checks."""
