"""
Cellpose's masks to tracks
==========================

Cellpose and StarDist number the cells of each frame afresh, and now and then they miss one or cut
one in two. ``fms.track_labels`` decides with the next frames in view, so that neither slip becomes
a false division. It needs no torch. For files, run ``fms track masks/ --labels``.

These masks are drawn by ``colony.py``, beside this script, and then given such slips.
"""

import numpy as np
from colony import colony, draw_tracks

import fms

rng = np.random.default_rng(0)
masks = colony(frames=24, side=192, cells=7)
masks[5][masks[5] == 2] = 0  # missed
y, x = np.nonzero(masks[3] == 1)
masks[3, y[x > x.mean()], x[x > x.mean()]] = 99  # cut in two
masks = np.stack([np.r_[0, rng.permutation(99) + 1][frame] for frame in masks])

tracks = fms.track_labels(masks)
print(tracks.lineage)

# %%
# Each detection keeps its label in the mask, so that your own measurements can be joined to it.

print(tracks.lineage.detections[["frame", "label", "track_id"]][:5])
draw_tracks(tracks, masks > 0)
