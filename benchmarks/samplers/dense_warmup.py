"""A short warm-up for NUTS with a dense metric.

Stan's and NumPyro's own schedules begin with a unit metric, and then estimate a whole covariance
from 25 draws. Their longest trajectories in those windows would be most of a short run.
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.samplers.stopping import Draw

WINDOWS = (75, 150, 75)

#: Takes this many draws under this inverse metric, adapting the step size.
Tune = Callable[[int, np.ndarray], Iterator[Draw]]


def warm_up(tune: Tune, laplace: np.ndarray) -> Iterator[Draw]:
    covariance, points = laplace, []
    for count in WINDOWS:
        for draw in tune(count, covariance):
            points.append(draw.point)
            yield draw
        # Laplace's covariance counts for a draw a parameter, which keeps the estimate full rank.
        share = len(points) / (len(points) + len(laplace))
        covariance = share * np.cov(np.transpose(points)) + (1 - share) * laplace
