"""A sweep's pictures can be read, and explain a breach that runs against the value."""

from itertools import pairwise

import numpy as np
import pytest

from decoyjax.sweeps.grid import axes_of
from decoyjax.sweeps.plots import _figure


def figure_of(values, value, breach):
    cubes = {"defender_value": np.array(value, float), "target_probability": np.array(breach)}
    return _figure(axes_of({"attacker.temperature": values}, {}), 0, cubes)


@pytest.mark.parametrize(
    "values",
    [
        [0.02, 0.05],
        [0.00101, 0.00102, 0.00103, 0.00105, 0.00108],
        [0.001, 0.0011, 0.0012, 0.01, 10],
        [*range(100_000, 900_001, 100_000)],
    ],
)
def test_tick_labels_never_touch(values):
    figure = figure_of(values, np.zeros(len(values)), np.zeros(len(values)))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 2 and all(a.x1 + 2 < b.x0 for a, b in pairwise(boxes))


def test_a_breach_that_rises_with_the_value_is_explained():
    assert "[objective]" in figure_of([1, 2, 3], [1, 2, 3], [0.3, 0.1, 0.2]).get_suptitle()
    assert not figure_of([1, 2, 3], [1, 2, 3], [0.3, 0.2, 0.1]).get_suptitle()
