"""
A photograph's colours and regions
==================================

Clustering the pixels' colours gives a palette. Clustering colour and position together gives
regions. In Lab, a distance is about how different two colours look.

The photograph is by Rachel Michetti (CC0), and comes with scikit-image.
"""

import matplotlib.pyplot as plt
from skimage import color, data

import fms

photograph = data.coffee()
lab = color.rgb2lab(photograph).astype("float32")

palette = fms.meanshift(lab.reshape(-1, 3), 8, metric="euclidean")
painted = color.lab2rgb(palette.centers[palette.labels].reshape(lab.shape))

# %%
# At a ``coordinate_weight`` of 0.3, a window reaches 12 levels of colour or 40 pixels. A photograph
# has no background to erase, and small regions join the neighbour that is most like them.

regions = fms.segment(
    lab,
    12,
    channel_axis=-1,
    metric="euclidean",
    coordinate_weight=0.3,
    background=None,
    min_size=100,
    small="merge",
)

pictures = {
    "The photograph": photograph,
    f"{len(palette.centers)} colours": painted,
    f"{regions.max()} regions": color.label2rgb(regions, photograph, kind="avg"),
}
_, row = plt.subplots(1, 3, figsize=(12, 3.1), layout="constrained")
for axes, (title, picture) in zip(row, pictures.items(), strict=True):
    axes.imshow(picture)
    axes.set(title=title, xticks=[], yticks=[])
