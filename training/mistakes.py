"""Turn a stage's attention to the places where its first network is wrong."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fms.rshn._calibration import Calibration
from fms.rshn._dataset import Example
from fms.rshn._labels import matches
from fms.rshn._network import Network
from fms.rshn._pipeline import Pipeline

_LEAST_ERROR = 0.05  # so that frames without a mistake are still drawn
_MOST_ERROR = 0.25  # beyond this the labels are as doubtful as the network


def dwell_on_mistakes(example: Example, network: Network) -> Example:
    """Weigh a frame by its loss of F1, and put half its anchors on the cells that lose it."""
    image, labels = example.frame
    pipeline = Pipeline(network, None)
    pipeline.use(Calibration(example.diameter))
    found = pipeline.segmented(image.astype(np.float32)).runs.paint()
    wrong = [
        [(side.start + side.stop) / 2 for side in box]
        for cells, matched in zip((found, labels), matches(found, labels), strict=True)
        for cell, box in enumerate(ndimage.find_objects(cells), 1)
        if box and cell not in matched
    ]
    count = len(example.anchors)
    error = min(len(wrong) / (found.max() + count), _MOST_ERROR)
    anchors = np.vstack(
        [example.anchors, np.resize(wrong if wrong else example.anchors, (count, 2))]
    )
    # Each image counts alike in the score, so one with few cells gets back some of its odds.
    weight = example.weight * (_LEAST_ERROR + error) / count**0.25
    return replace(example, anchors=anchors, weight=weight)
