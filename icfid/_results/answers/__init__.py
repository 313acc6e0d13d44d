"""The path from a question to its table or its figure, for every source of curves."""
