"""These modules turn curves into estimates, confidence limits and p-values."""
