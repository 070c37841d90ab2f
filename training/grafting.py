"""Carry a trained network's weights over to one with another input or head."""

from dataclasses import replace

import torch

from fms.rshn._network import Network


def graft(old: Network, head: str, normalization: str) -> Network:
    """Return a network with all the weights of `old` that still have a meaning."""
    torch.manual_seed(0)
    new = Network(replace(old.architecture, head=head, normalization=normalization))
    pixels, weights = old.architecture.stride**2, new.state_dict()
    before, after = pixels * old.architecture.views, pixels * new.architecture.views
    same_head = head == old.architecture.head
    for name, weight in old.state_dict().items():
        if name.endswith(".down.0.weight"):  # reads the views of the image, then the first head
            weights[name].zero_()
            weights[name][:, :before] = weight[:, :before]
            if same_head:
                weights[name][:, after:] = weight[:, before:]
        elif same_head or ".head." not in name:
            weights[name].copy_(weight)
        elif name.endswith("weight"):  # the first axis starts as the foreground logit's opposite
            weights[name][:pixels] = -0.3 * weight[:pixels]
        else:
            weights[name][:pixels] = 1 - 0.3 * weight[:pixels]
    return new
