"""Mean shift against its peers: python -m bench.core [peers] [limits] [options]."""

import sys
from functools import partial

import numpy as np

import fms
from bench import baseline, workloads
from bench.quality import cluster_f1, same_partition
from bench.timing import duration, geometric_mean, header, race, row

BASELINE_GIVES_UP = ("smooth-243443ae303c", "tight-20b20ab04937")


def torch_labels(x):
    return fms.meanshift(x, backend="torch").labels


def frames(kind):
    """Time each frame in both memory layouts, and on the torch backend if it is tight."""
    header("Frame", "Baseline", "fms", "fms, C order", "Ratio", "F1: baseline", "F1: fms")
    ratios, torch_ratios, scores = [], [], []
    torch_labels(baseline.blobs(2000)[0])  # importing torch would use up the first frame's budget
    for name in workloads.frame_names(kind):
        x, truth = workloads.points(name), workloads.true_mask(name)
        calls = [partial(baseline.meanshift, x), partial(fms.meanshift, x)]
        calls.append(partial(fms.meanshift, np.ascontiguousarray(x)))
        counted = name not in BASELINE_GIVES_UP
        if kind == "tight" and counted:
            calls.append(partial(torch_labels, x))
        peer, ours, by_rows, *on_torch = race(*calls, budget=2)
        if counted:
            ratios.append(peer.seconds / ours.seconds)
            torch_ratios += [peer.seconds / timed.seconds for timed in on_torch]
        scores.append(cluster_f1(ours.result.labels, truth))
        times = (duration(timed.seconds) for timed in (peer, ours, by_rows))
        ratio = f"{ratios[-1]:.0f}x" if counted else "not counted"
        row(name, *times, ratio, f"{cluster_f1(peer.result[1], truth):.2f}", f"{scores[-1]:.2f}")
    mean = f"{geometric_mean(ratios):.0f}x"
    row("Mean", "", "", "", mean, "", f"{np.mean(scores):.3f}")
    if torch_ratios:
        print(f'\nbackend="torch": {geometric_mean(torch_ratios):.1f}x the baseline')


def compare(name, peer, ours, quality=""):
    ratio = f"{peer.seconds / ours.seconds:.1f}x"
    row(name, duration(peer.seconds), duration(ours.seconds), ratio, quality)


def peers():
    header("Workload and peer", "Peer", "fms", "Ratio", "Quality")
    x, truth = baseline.blobs(200_000)
    peer, ours = race(partial(baseline.meanshift, x), partial(fms.meanshift, x), rounds=9)
    exact = f"exact partition: {same_partition(ours.result.labels, truth)}"
    compare("200,000 x 18 blobs; baseline", peer, ours, exact)

    rng = np.random.default_rng(0)
    truth = rng.integers(100, size=50_000)
    x = (rng.normal(size=(100, 384))[truth] + rng.normal(0, 0.2, (50_000, 384))).astype(np.float32)
    peer, ours = race(partial(baseline.meanshift, x), partial(fms.meanshift, x), budget=2)
    exact = f"exact partition: {same_partition(ours.result.labels, truth)}"
    compare("50,000 x 384; baseline", peer, ours, exact)
    if workloads.DATA.is_dir():
        frames("tight")
        frames("smooth")


def limits():
    header("Time of", "Against", "Its time", "Ratio")

    def against(name, x, other_name, other):
        ours, reference = race(partial(fms.meanshift, x), partial(fms.meanshift, other), rounds=7)
        ratio = f"{ours.seconds / reference.seconds:.2f}"
        row(f"{name}: {duration(ours.seconds)}", other_name, duration(reference.seconds), ratio)

    against("2 million blobs", baseline.blobs(2_000_000)[0], "200,000", baseline.blobs(200_000)[0])
    if workloads.DATA.is_dir():
        name = workloads.frame_names("tight")[-1]
        x = np.ascontiguousarray(workloads.points(name))
        against(f"{name}, shuffled", np.random.default_rng(0).permutation(x), "in order", x)
    x = baseline.blobs(1000)[0]
    (many,) = race(lambda: [fms.meanshift(x) for _ in range(200)])
    row(f"1,000 x 18: {duration(many.seconds / 200)}", "", "", "")


def options():
    header("Frame", "Flat", "Gaussian", "Ratio", "F1: flat", "F1: Gaussian")
    for name in workloads.frame_names("tight"):
        x, truth = workloads.points(name), workloads.true_mask(name)
        both = race(*(partial(fms.meanshift, x, kernel=k) for k in ("flat", "gaussian")), rounds=3)
        scores = (f"{cluster_f1(timed.result.labels, truth):.2f}" for timed in both)
        ratio = f"{both[1].seconds / both[0].seconds:.1f}"
        row(name, *(duration(timed.seconds) for timed in both), ratio, *scores)

    rng = np.random.default_rng(0)
    centers = rng.uniform(0, 20, (500, 8, 3))
    clouds = (np.repeat(centers, 25, axis=1) + rng.normal(0, 0.3, (500, 200, 3))).astype(np.float32)
    loop, batch = race(
        lambda: [fms.meanshift(x, 1.5, metric="euclidean") for x in clouds],
        partial(fms.meanshift_batch, clouds, 1.5, metric="euclidean"),
    )
    pairs = zip(loop.result, batch.result, strict=True)
    equal = all(np.array_equal(a.labels, b.labels) for a, b in pairs)
    header("Workload and peer", "Peer", "fms", "Ratio", "Quality")
    compare("500 clouds of 200 x 3; a loop", loop, batch, f"equal labels: {equal}")


if __name__ == "__main__":
    if not workloads.DATA.is_dir():
        print(f"Skipping the frames: {workloads.NO_DATA}")
    parts = {part.__name__: part for part in (peers, limits, options)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
