"""These modules turn the draws into estimates, confidence limits and p-values."""
