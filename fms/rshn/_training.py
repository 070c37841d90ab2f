"""The training loop, with its budget and its checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch

from ._batches import draw_batch
from ._dataset import Dataset, read_dataset
from ._files import build_network, load_network, read_tensors, save_network, write_tensors
from ._labels import f1_score
from ._losses import training_loss
from ._network import Network, best_device
from ._normalizations import STAIN, TRANSMITTED
from ._optimizer import Optimizer
from ._pipeline import Pipeline
from ._presets import PRESETS

_WARM_UP_STEPS = 40
_DECAY_SHARE = 0.7  # of the budget, over which the learning rate falls to nothing
_CHECKPOINT_SECONDS = 30
_COSINE_CLIP_SHARE = 0.7
_COSINE_SPEEDS = (0.3, 2.5)  # too fast to follow by place, so a vector must tell how its cell looks


@dataclass(frozen=True)
class Plan:
    """What a run was asked to do. It ends at `steps` or `minutes`, whichever comes first."""

    preset: str
    head: str | None
    init: str | None
    steps: int | None
    minutes: float | None
    learning_rate: float
    seed: int
    channel: str | None = None


@dataclass
class Tally:
    """How far a run has come."""

    step: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    loss: float = 0.0  # a running mean


class Trainer:
    """A training run. Each batch depends on the seed and the step alone, so a run can resume."""

    def __init__(
        self, plan: Plan, dataset: Dataset, network: Network, earlier_runs: list[dict[str, Any]]
    ) -> None:
        self.plan = plan
        self.dataset = dataset
        self.device = best_device()
        self.network = network.to(self.device)
        self.earlier_runs = earlier_runs
        self.preset = preset = PRESETS[plan.preset]
        if network.architecture.head == "cosine":  # only clips teach a vector to stay with its cell
            share = max(preset.clip_share, _COSINE_CLIP_SHARE)
            self.preset = preset._replace(clip_share=share, speeds=_COSINE_SPEEDS)
        self.optimizer = Optimizer(self.network)
        self.tally = Tally()
        self.fingerprint = dataset.fingerprint()

    @classmethod
    def start(cls, plan: Plan, folder: Path) -> "Trainer":
        if plan.init is not None:
            network, runs = load_network(plan.init)
            plan = replace(plan, preset=runs[-1]["preset"])
        else:
            architecture, runs = PRESETS[plan.preset].architecture, []
            head = plan.head or architecture.head
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(plan.seed)
                network = Network(replace(architecture, head=head, normalization=STAIN))
        dataset = read_dataset(folder, network.architecture.normalization, plan.channel)
        if network.architecture.normalization == STAIN and not dataset.looks_stained():
            network.architecture = replace(network.architecture, normalization=TRANSMITTED)
            dataset = read_dataset(folder, TRANSMITTED, plan.channel)
        return cls(plan, dataset, network, runs)

    @classmethod
    def resume(cls, checkpoint: Path, folder: Path) -> "Trainer":
        tensors, notes = read_tensors(checkpoint, "checkpoint")
        with _reading(checkpoint):
            network = build_network(notes["architecture"], _weights(tensors))
            plan = Plan(**notes["plan"])
        dataset = read_dataset(folder, network.architecture.normalization, plan.channel)
        with _reading(checkpoint):
            trainer = cls(plan, dataset, network, notes["runs"])
        trainer._restore_progress(checkpoint, tensors, notes)
        return trainer

    def restore(self, checkpoint: Path) -> None:
        """Go on from where a run with this plan and data stopped."""
        tensors, notes = read_tensors(checkpoint, "checkpoint")
        with _reading(checkpoint):
            self.network.load_state_dict(_weights(tensors))
        self._restore_progress(checkpoint, tensors, notes)

    def _restore_progress(
        self, checkpoint: Path, tensors: dict[str, torch.Tensor], notes: dict[str, Any]
    ) -> None:
        with _reading(checkpoint):
            self.tally = Tally(**notes["tally"])
            for name, tensor in self.optimizer.state.items():
                tensor.copy_(tensors[name])
            same_data = notes["data"] == self.fingerprint
        if not same_data:
            raise ValueError(
                f"{checkpoint} was made with other images or masks; give it the same data, or "
                "start again with --force"
            )

    @property
    def done(self) -> float:
        """The share of the budget that is spent."""
        by_steps = self.tally.step / self.plan.steps if self.plan.steps else 0
        by_time = self.tally.seconds / (60 * self.plan.minutes) if self.plan.minutes else 0
        return min(max(by_steps, by_time), 1.0)

    def step(self) -> None:
        tally = self.tally
        rng = np.random.default_rng([self.plan.seed, len(self.earlier_runs), tally.step])
        architecture = self.network.architecture
        examples = self.dataset.training
        frames, labels = draw_batch(examples, self.preset, architecture.normalization, rng)
        outputs = self.network(torch.from_numpy(frames).to(self.device))
        loss = training_loss(outputs, labels, architecture.head, architecture.sharp)
        if not loss.isfinite():
            raise RuntimeError("training diverged; start again with a lower --learning-rate")
        loss.backward()
        # A short run must not be all warm-up.
        warmth = max((tally.step + 1) / _WARM_UP_STEPS, 10 * self.done)
        rate = self.plan.learning_rate * min(warmth, 1, (1 - self.done) / _DECAY_SHARE)
        tally.step += 1
        self.optimizer.step(rate, tally.step)
        tally.loss += (loss.item() - tally.loss) / min(tally.step, 100)

    def run(self, checkpoint: Path, after_step: Callable[[], None]) -> None:
        """Train until the budget is spent; the time that `after_step` takes is part of it."""
        began = time.monotonic() - self.tally.seconds
        cpu_began = time.process_time() - self.tally.cpu_seconds
        saved = -float("inf")
        while self.done < 1:
            self.step()
            self.tally.seconds = time.monotonic() - began
            self.tally.cpu_seconds = time.process_time() - cpu_began
            if self.tally.seconds - saved >= _CHECKPOINT_SECONDS or self.done == 1:
                self.save_checkpoint(checkpoint)
                saved = self.tally.seconds
            after_step()

    def validate(self) -> float | None:
        """Return the mean F1 on the held-out frames, if there are any."""
        scores = [
            f1_score(Pipeline(self.network, None).segmented(image).runs.paint(), labels)
            for image, labels in (example.frame for example in self.dataset.validation)
        ]
        return fmean(scores) if scores else None

    def save_checkpoint(self, path: Path) -> None:
        notes = {
            "architecture": asdict(self.network.architecture),
            "plan": asdict(self.plan),
            "tally": asdict(self.tally),
            "runs": self.earlier_runs,
            "data": self.fingerprint,
        }
        tensors = self.network.state_dict() | self.optimizer.state
        write_tensors(path, "checkpoint", tensors, notes)

    def save_model(self, path: Path, score: float | None) -> None:
        run = asdict(self.plan) | asdict(self.tally) | {"validation_f1": score}
        run["init"] = self.plan.init and Path(self.plan.init).name  # a model may be passed on
        save_network(path, self.network, [*self.earlier_runs, run])


def _weights(tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {n: t for n, t in tensors.items() if n.startswith(("first.", "second."))}


@contextmanager
def _reading(checkpoint: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{checkpoint} is damaged; start again with --force") from error
