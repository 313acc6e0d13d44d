"""These modules take a question to its table or its figure, whatever the source of the curves."""
