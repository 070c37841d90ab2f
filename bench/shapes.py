"""Each shape of data against the machine's limit or a peer: python -m bench.shapes [PART ...].

A read is one `einsum` pass over the same C-ordered float32 input. Peers are opencv-python-headless
and mlpack; the photographs are scikit-image's.
"""

import importlib
import statistics
import sys
import warnings
from functools import partial

import numpy as np

import fms
from bench import workloads
from bench.memory import extra_megabytes
from bench.timing import duration, header, race, row

PHOTOGRAPHS = ("astronaut", "coffee", "chelsea")
LARGEST = "tight-20b20ab04937"
LEVELS, PIXELS = 8, 4


class MissingError(Exception):
    """A part cannot run, for the reason given."""


def need_data():
    if not workloads.DATA.is_dir():
        raise MissingError(workloads.NO_DATA)


def need_module(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingError(f"needs {name}: {error}") from None


def euclidean(x, bandwidth):
    return partial(fms.meanshift, x, bandwidth, metric="euclidean", max_clusters=None)


def read(x):
    return partial(np.einsum, "ij,ij->i", x, x)


def against(name, call, other_name, other):
    """Print the row of a call, whose first argument is its input, and return the ratio."""
    ours, theirs = race(call, other, rounds=7, budget=2)
    ratio, found = ours.seconds / theirs.seconds, ours.result
    memory = f"{extra_megabytes(call)[0]:.0f} MB on {call.args[0].nbytes / 1e6:.0f} MB"
    count = len(found.centers) if hasattr(found, "centers") else found.max()
    times = duration(ours.seconds), other_name, duration(theirs.seconds)
    row(name, f"{count:,}", *times, f"{ratio:.3g}", memory)
    return ratio


def places():
    need_data()
    x = workloads.places()
    tenth = np.random.default_rng(0).permutation(x)[: len(x) // 10]
    against("geonames in km, bandwidth 3", euclidean(x, 3), "a tenth", euclidean(tenth, 3))


def grid():
    whole, tenth = (euclidean(workloads.grid(side), 2) for side in (300, 95))
    against("A grid of clusters of 12 points", whole, "a tenth", tenth)


def scattered():
    def clusters(count):
        rng = np.random.default_rng(0)
        centers = rng.uniform(0, 20 * count ** (1 / 16), (count, 16))
        x = np.repeat(centers, 12, axis=0) + rng.normal(0, 0.1, (12 * count, 16))
        return euclidean(rng.permutation(x).astype(np.float32), 2)

    against("Such clusters, scattered in 16 columns", clusters(30_000), "a tenth", clusters(3000))


def noise():
    x = np.random.default_rng(0).standard_normal((20_000, 32), np.float32)
    against("20,000 x 32 of noise, bandwidth 5", euclidean(x, 5), "a read", read(x))


def sentences():
    need_data()
    x = workloads.sentences()
    against(
        "banking77, cosine 0.3", partial(fms.meanshift, x, 0.3), "a Gram", lambda: x @ x.copy().T
    )


def colors():
    samples, color = need_module("skimage.data"), need_module("skimage.color")
    for name in PHOTOGRAPHS:
        x = color.rgb2lab(getattr(samples, name)()).reshape(-1, 3).astype(np.float32)
        against(f"{name}: Lab, bandwidth 8", euclidean(x, 8), "a read", read(x))


def colors_and_positions():
    samples, opencv = need_module("skimage.data"), need_module("cv2")
    for name in PHOTOGRAPHS:
        image = getattr(samples, name)()
        pixels = np.indices(image.shape[:2]).reshape(2, -1).T
        x = np.hstack([image.reshape(-1, 3) / LEVELS, pixels / PIXELS]).astype(np.float32)
        peer = partial(opencv.pyrMeanShiftFiltering, image, PIXELS, LEVELS, maxLevel=0)
        against(f"{name}: colour and position", euclidean(x, 1), "OpenCV", peer)


def frames():
    need_data()
    for kind in ("tight", "smooth"):
        ratios = []
        for name in workloads.frame_names(kind):
            x = np.ascontiguousarray(workloads.points(name))
            ratios.append(against(name, partial(fms.meanshift, x), "a read", read(x)))
        row(f"{kind} frames: the mean", "", "", "a read", "", f"{statistics.fmean(ratios):.3g}", "")


def votes():
    need_data()
    mlpack, name = need_module("mlpack"), "votes-3f9fc8e63f87"
    x = workloads.points(name)

    def peer():
        return mlpack.mean_shift(input_=x.astype(float), radius=6.0, labels_only=True)

    against(name, euclidean(x, 6), "mlpack", peer)


def video_frame():
    """The largest frame, mirrored at its edge to fill the square."""
    need_data()
    e = np.pad(workloads.embedding(LARGEST), [(0, 0), (0, 421), (0, 0)], "reflect")[..., :1024]
    e = np.ascontiguousarray(e)
    x = np.ascontiguousarray(e.reshape(len(e), -1).T)
    against("1024 x 1024 x 17 to cells", partial(fms.segment, e), "a read", read(x))


def threads():
    need_data()
    for name in (LARGEST, "tight-3f9fc8e63f87", "smooth-3f9fc8e63f87"):
        one, two = (partial(fms.meanshift, workloads.points(name), n_jobs=n) for n in (1, 2))
        against(f"{name}, 1 thread", one, "2 threads", two)


PARTS = (
    *(places, grid, scattered, noise, sentences, colors, colors_and_positions),
    *(frames, votes, video_frame, threads),
)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the bandwidth leaves nearly every row alone")
    header("Workload", "Clusters", "Time", "Against", "Its time", "Ratio", "Extra memory")
    parts = {part.__name__: part for part in PARTS}
    for wanted in sys.argv[1:] or parts:
        try:
            parts[wanted]()
        except MissingError as reason:
            row(wanted, f"skipped: {reason}", *[""] * 5)
