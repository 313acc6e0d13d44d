"""Frames of any library, in and out. Nothing here knows what a column means."""
