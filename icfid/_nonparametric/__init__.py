"""The methods that assume no shape: the NPMLE, the fiducial draws with their guard, and R's check.

It may import `_core`, `_data` and `_estimands`.
"""
