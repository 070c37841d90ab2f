"""Model files and checkpoints: safetensors, with a version and the architecture as JSON."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from fms._io.atomic import atomic_file

from ._network import Architecture, Network
from ._normalizations import NORMALIZATIONS

FORMAT_VERSION = 2  # version 1 has no `normalization`, and is read as "global"
SHIPPED = ("nuclei", "cells", "cosine")


def model_path(source: str | os.PathLike[str]) -> Path:
    if source in SHIPPED:
        return Path(__file__).with_name(f"{source}.safetensors")
    return Path(source).expanduser()


def write_tensors(path: Path, kind: str, tensors: dict[str, Tensor], notes: dict[str, Any]) -> None:
    """Write a "model" or a "checkpoint", whole or not at all."""
    metadata = {"format": f"fms-rshn-{kind}", "format_version": str(FORMAT_VERSION)}
    metadata["notes"] = json.dumps(notes)
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    with atomic_file(path, True) as temporary:
        temporary.write_bytes(safetensors.torch.save(plain, metadata))


def read_tensors(path: Path, kind: str) -> tuple[dict[str, Tensor], dict[str, Any]]:
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != f"fms-rshn-{kind}":
                raise ValueError(f"{path} is not a {kind} written by `fms train`")
            version = metadata.get("format_version")
            if version not in ("1", str(FORMAT_VERSION)):
                raise ValueError(
                    f"{path} has format version {version}, and this fms reads up to "
                    f"{FORMAT_VERSION}; for a newer file, upgrade fms"
                )
            names = file.keys()
            return {n: file.get_tensor(n).clone() for n in names}, json.loads(metadata["notes"])
    except (SafetensorError, KeyError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a {kind} written by `fms train` ({error}); only "
            "safetensors files are read, never pickles"
        ) from error


def save_network(path: Path, network: Network, runs: list[dict[str, Any]]) -> None:
    """Write a model, with a record of the training runs that made it."""
    weights = {name: tensor.half() for name, tensor in network.state_dict().items()}
    notes = {"architecture": asdict(network.architecture), "runs": runs}
    write_tensors(path, "model", weights, notes)


def load_network(source: str | os.PathLike[str]) -> tuple[Network, list[dict[str, Any]]]:
    path = model_path(source)
    if not path.is_file():
        raise FileNotFoundError(
            f'there is no model file {path}; give "nuclei", "cells" or "cosine" for a shipped '
            "model, or a file written by `fms train`"
        )
    weights, notes = read_tensors(path, "model")
    try:
        return build_network(notes["architecture"], weights), list(notes["runs"])
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged: its weights do not fit its description") from error


def build_network(description: dict[str, Any], weights: dict[str, Tensor]) -> Network:
    architecture = Architecture(**{**description, "widths": tuple(description["widths"])})
    sizes = [*architecture.widths, architecture.stride**2]
    # Building the network allocates what the file declares, so that must be in proportion to it.
    fits = sum(size**2 for size in sizes) <= sum(tensor.numel() for tensor in weights.values())
    if not (fits and min(sizes) > 0 and all(w.isfinite().all() for w in weights.values())):
        raise ValueError("the sizes or the weights are out of range")
    if architecture.normalization not in NORMALIZATIONS:
        raise ValueError("the normalization is unknown")
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random numbers alone
        network = Network(architecture)
    network.load_state_dict(weights)
    return network
