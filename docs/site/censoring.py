"""Draw the guide's figure of the four kinds of row."""

from math import inf
from pathlib import Path

import matplotlib.pyplot as plt

BLUE, END = "#0072B2", 14
# The visits without the event, and then the row's two ends.
ROWS = {
    "Interval-censored": ([2, 5], 5, 8),
    "Left-censored": ([], 0, 3),
    "Right-censored": ([3, 6, 9], 9, inf),
    "Exact": ([2, 4], 7, 7),
}

figure, ax = plt.subplots(figsize=(7.5, 2.8), layout="constrained")
for y, (visits, left, right) in enumerate(ROWS.values()):
    ax.plot([0, left], [y, y], color="0.6", linewidth=1)
    (negative,) = ax.plot(visits, [y] * len(visits), "o", color="0.3", markerfacecolor="white")
    (span,) = ax.plot([left, min(right, END)], [y, y], color=BLUE, linewidth=7, alpha=0.3)
    span.set_solid_capstyle("butt")
    ax.plot(min(right, END), y, ">" if right == inf else "x" if left == right else "o", color=BLUE)
    ax.text(END + 0.7, y, f"left = {left}, right = {right}", va="center")
positive, dated = (plt.Line2D([], [], marker=mark, color=BLUE, linestyle="none") for mark in "ox")
names = "Visit, no event yet", "Visit that finds it", "Dated event", "Where the event may lie"
figure.legend(
    [negative, positive, dated, span],
    names,
    loc="outside upper center",
    ncols=4,
    frameon=False,
    fontsize="small",
)
ax.set_yticks(range(len(ROWS)), list(ROWS))
ax.set(xlabel="Months", xlim=(0, END + 0.4), ylim=(len(ROWS) - 0.5, -0.5))
ax.tick_params(axis="y", length=0)
ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "images" / "censoring.png", dpi=90)
