"""The guard: icfid's own correction of the limits and the estimate where visits are bunched.

The upper bound at t is a minimum over all later rows. Where many visits follow t while F hardly
rises, that minimum of many noisy values lies too low, and the lower bound lies too high in the
mirror case. F is monotone, so an upper limit from a later time is valid at t, as is a lower limit
from an earlier one. The guard says how much later, and how much earlier.
"""
