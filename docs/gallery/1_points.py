"""
Points, with no bandwidth
=========================

``"auto"`` tries many bandwidths on a sample, and keeps the one whose clusters stand apart best.
Nobody has to know that these points fall into 20 groups, nor what their unit is.
"""

import matplotlib.pyplot as plt
import numpy as np

import fms

rng = np.random.default_rng(0)
places = 100 * (np.argwhere(np.ones((5, 4))) + rng.uniform(-0.2, 0.2, (20, 2)))
groups = np.repeat(np.arange(20), rng.integers(100, 400, 20))
x = rng.normal(places[groups], rng.uniform(7, 12, (20, 1))[groups])

result = fms.meanshift(x, "auto", metric="euclidean")
print(f"{len(result.centers)} clusters at bandwidth {result.bandwidth:.1f}")

# %%
# Each circle is a centre's window.

_, axes = plt.subplots(layout="constrained")
axes.scatter(*x.T, c=result.labels, s=4, cmap="tab20")
for center in result.centers:
    axes.add_patch(plt.Circle(center, result.bandwidth, fill=False))
axes.set_aspect("equal")
