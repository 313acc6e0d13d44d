"""Frames of any library, opened and built. Nothing here knows what a column means."""
