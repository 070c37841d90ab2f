"""Which wide rows go to matrix products, and which to the ball tree."""

import numpy as np
import pytest

from fms.backends._numpy.dense.suitability import suits_products
from fms.backends._protocol import Space


@pytest.mark.parametrize(("noise", "by_products"), [(0.05, False), (0.3, False), (1, True)])
@pytest.mark.parametrize("in_order", [False, True])
def test_clusters_that_balls_can_part_go_to_the_tree(noise, by_products, in_order):
    rng = np.random.default_rng(0)
    truth = np.arange(6000) // 200 if in_order else np.arange(6000) % 30
    x = rng.normal(size=(30, 128))[truth] + rng.normal(0, noise, (6000, 128))
    assert suits_products(x, Space(0.2, True, False, np.float64), False) == by_products
