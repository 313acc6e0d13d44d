"""The bridge to R. Importing it starts nothing."""
