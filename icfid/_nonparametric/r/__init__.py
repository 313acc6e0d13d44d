"""These modules are the bridge to R. Importing it starts nothing."""
