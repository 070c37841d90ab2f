"""A scatter of clustered points."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from fms._cli.outputs import counted
from fms._cli.pictures.style import label_colours, new_figure, principal_axes
from fms._core.auto_bandwidth import Sweep
from fms._core.clusters import Clusters
from fms._io.points import Points

_MOST_POINTS = 50_000
_MOST_NUMBERED = 30


def scatter(points: Points, result: Clusters, metric: str) -> Figure:
    # A font that lacks a letter of a column's name draws a box, which says enough.
    warnings.filterwarnings("ignore", "Glyph .* missing from")
    (n, d), centers = points.values.shape, result.centers
    shown = np.random.default_rng(0).permutation(n)[:_MOST_POINTS]
    rows, labels = points.values[shown].astype(np.float64), result.labels[shown]
    names = ["".join(filter(str.isprintable, name[:60])) for name in points.names]
    if metric == "haversine":  # as on a map
        rows, centers, names = rows[:, ::-1], centers[:, ::-1], names[::-1]
    if metric == "cosine":
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        names = [f"{name} (rows scaled to length 1)" for name in names]
    if d == 1:
        rows, centers = np.c_[rows, shown + 1], np.c_[centers, np.full(len(centers), (n + 1) / 2)]
        names.append("row")
    elif d > 2:
        # The centres set the view where they can, or one huge cluster would.
        view = principal_axes(centers if len(centers) > 2 else rows, 2)
        rows, centers = rows @ view, centers @ view
        names = [f"principal axis {axis} of {d}" for axis in (1, 2)]

    if result._sweep is None:
        figure, axes = new_figure(7.5, 6.5)
    else:
        figure, (axes, beside) = new_figure(13, 6, panels=2)
        _draw_sweep(beside, result._sweep)
    size = np.clip(15_000 / max(1, len(rows)), 2, 30)
    axes.scatter(*rows.T, s=size, c=label_colours(labels, 0.85), linewidths=0, rasterized=True)
    few = len(centers) <= _MOST_NUMBERED
    axes.scatter(
        *centers.T, s=60 if few else 12, c="black", marker="+", linewidths=1 if few else 0.5
    )
    for label, center in enumerate(centers if few else ()):
        axes.annotate(str(label), center, xytext=(5, 5), textcoords="offset points")
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
    sample = f" ({len(rows):,} drawn)" if len(rows) < n else ""
    axes.set_title(
        f"{counted(len(centers), 'cluster')} among {counted(n, 'point')}{sample}; + marks a centre"
    )
    return figure


def _draw_sweep(axes: Axes, sweep: Sweep) -> None:
    """Show how --bandwidth auto chose: each trial's score, and its number of clusters."""
    axes.plot(sweep.bandwidths, sweep.scores, "o-", color="tab:blue")
    for bandwidth, count, score in zip(*sweep[:3], strict=True):
        place = (bandwidth, score)
        axes.annotate(f"{count:.0f}", place, xytext=(0, 7), textcoords="offset points", ha="center")
    axes.axvline(sweep.chosen, color="tab:red", linestyle="--", label=f"chosen: {sweep.chosen:.4g}")
    axes.set(xscale="log", xlabel="bandwidth", ylabel="score (higher is better separated)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
    axes.xaxis.set_minor_formatter("")
    axes.margins(0.08)
    axes.legend()
    verdict = "each with its effective number of clusters"
    if not sweep.found_clusters:
        verdict = "none with a gap between its clusters: so, one cluster"
    axes.set_title(f"Trials on a sample, {verdict}")
