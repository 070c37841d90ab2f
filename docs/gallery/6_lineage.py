"""
From images to a lineage
========================

The model ``nuclei`` finds the cells of each frame, and the tracker follows them through their
divisions. The time-lapse is drawn by ``colony.py``, beside this script; yours can be an array of
frames, or any iterable of them.
"""

from colony import colony, draw_tracks, photograph

import fms

frames = photograph(colony(frames=24, side=192, cells=7))
tracks = fms.rshn.load("nuclei").track(frames)
print(tracks.lineage.to_table().head(10))

# %%
# ``tracks.to_ctc(folder)`` and ``tracks.to_geff(path)`` pass the result on to other tools.

draw_tracks(tracks, frames)
