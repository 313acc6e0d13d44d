"""These modules open and build frames of any library. Nothing here knows what a column means."""
