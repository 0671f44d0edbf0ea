import numpy as np
from scipy import stats

from qvimodels.studies.summary import RunningMean


def test_blocks_with_unlike_means_give_the_interval_of_the_whole():
    samples = 1e9 + np.array([[0.0, 1, 2, 50, 51, 200]])
    running = RunningMean(1)
    for block in np.split(samples, [3, 3, 5], axis=1):  # One block is empty.
        running.add(block)
    low, high = stats.t.interval(0.95, 5, samples.mean(), stats.sem(samples[0]))
    np.testing.assert_allclose(running.mean(), samples.mean(), rtol=1e-15)
    np.testing.assert_allclose(running.half_width(), (high - low) / 2, rtol=1e-7)
