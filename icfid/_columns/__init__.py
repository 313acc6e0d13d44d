"""What one column means: numbers, times, labels, and what is missing or suspect in it."""
