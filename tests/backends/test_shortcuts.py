"""The faster spellings against the plain ones."""

import numpy as np
import pytest

from fms.backends._shortcuts import FEW_KEYS, lexsort


@pytest.mark.parametrize(
    "values", [[-2.5, -0.0, 0.0, 1e-40, 3], [0.1, -1e300, 1], [0, 7, 2**40 + 1]]
)
def test_a_long_lexsort_is_numpys(values):
    keys = list(np.random.default_rng(0).choice(values, (3, 2 * FEW_KEYS)))
    np.testing.assert_array_equal(lexsort(keys), np.lexsort(keys))
