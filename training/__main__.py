"""Run stages of the shipped models' training: python -m training FOLDER STAGE [STAGE ...].

Each stage reads the model of an earlier one from FOLDER, and writes STAGE.safetensors there.
A stage that was stopped goes on from its checkpoint.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from fms.rshn._dataset import Dataset, Example
from fms.rshn._files import load_network
from fms.rshn._network import Network
from fms.rshn._training import Plan, Trainer
from training.grafting import graft
from training.mistakes import dwell_on_mistakes
from training.sources import read_source
from training.stages import STAGES, Stage


def examples_of(stage: Stage, network: Network, seed: int) -> list[Example]:
    """Return the training frames of a stage's sources, weighted to give each source its share."""
    examples = []
    for name, share in stage.shares.items():
        part = read_source(name, stage.normalization, np.random.default_rng(seed))
        # A large field has much to teach about what is not a cell.
        part = [replace(e, weight=(np.sqrt(e.frame.labels.size) / e.diameter) ** 0.5) for e in part]
        if stage.polish and not part[0].drawn:
            part = [dwell_on_mistakes(example, network) for example in part]
        total = sum(example.odds for example in part)
        examples += [replace(e, weight=e.weight * share / total) for e in part]
    return examples


def train(folder: Path, name: str) -> None:
    stage = STAGES[name]
    init = folder / f"{stage.init}.safetensors"
    network, runs = load_network(init)
    network = graft(network, stage.head, stage.normalization)
    plan = Plan("small", stage.head, init.name, stage.steps, None, stage.learning_rate, 0)
    trainer = Trainer(plan, Dataset(examples_of(stage, network, len(runs)), []), network, runs)
    if stage.polish:
        trainer.preset = trainer.preset._replace(clip_share=0.12, hard_share=0.17, plain_share=0.4)

    def report() -> None:
        if trainer.tally.step % 400 == 0:
            print(name, trainer.tally, flush=True)

    checkpoint = folder / f"{name}.checkpoint"
    if checkpoint.exists():
        trainer.restore(checkpoint)
    trainer.run(checkpoint, report)
    trainer.save_model(folder / f"{name}.safetensors", None)
    checkpoint.unlink()


if __name__ == "__main__":
    for name in sys.argv[2:]:
        train(Path(sys.argv[1]), name)
