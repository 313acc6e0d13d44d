"""These modules say what one column means, and what is missing or suspect in it."""
