"""
Your own network's embedding
============================

Train any network with the cosine embedding loss, and ``fms.segment`` turns its output into
objects, on the tensor's own device. This one is tiny, and learns one drawn picture by heart.
"""

import matplotlib.pyplot as plt
import torch
from colony import colony, photograph
from torch import nn

import fms
from fms.rshn import cosine_embedding_loss

truth = colony(frames=1, side=96, cells=8)
image = torch.tensor(photograph(truth)[0] / 200, dtype=torch.float32)
coordinates = torch.meshgrid(*[torch.linspace(-2, 2, 96)] * 2, indexing="ij")
batch = torch.stack([image - 1, *coordinates])[None]

torch.manual_seed(0)
network = nn.Sequential(
    *(nn.Conv2d(3, 16, 3, padding=1), nn.ReLU()),
    *(nn.Conv2d(16, 16, 3, padding=3, dilation=3), nn.ReLU()),
    *(nn.Conv2d(16, 16, 3, padding=6, dilation=6), nn.ReLU()),
    nn.Conv2d(16, 8, 1),
)
optimizer = torch.optim.Adam(network.parameters(), 0.01)
for _ in range(150):
    optimizer.zero_grad()
    cosine_embedding_loss(network(batch)[:, None], truth[None], radius=20).backward()
    optimizer.step()

# %%
# The loss sends the background along the first axis.

embedding = network(batch)[0].detach()
labels = fms.segment(embedding, background=torch.eye(8)[0])
print(f"{labels.max()} objects found, of {truth.max()}")

colours = nn.functional.normalize(embedding, dim=0)[1:4].permute(1, 2, 0) / 2 + 0.5
_, row = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
row[0].imshow(image.numpy(), cmap="gray")
row[1].imshow(colours.numpy())
row[2].imshow(labels.where(labels > 0, torch.nan).numpy(), cmap="tab20", interpolation="nearest")
for axes, title in zip(row, ["Image", "Three channels of the embedding", "Labels"], strict=True):
    axes.set(title=title, xticks=[], yticks=[])
