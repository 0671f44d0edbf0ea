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


def test_an_infinite_sample_makes_the_mean_infinite_and_leaves_no_interval():
    means = RunningMean(2)
    means.add(np.array([[1.0, np.inf], [1.0, 2.0]]))
    means.add(np.array([[np.inf, 3.0], [3.0, 6.0]]))
    assert means.mean().tolist() == [np.inf, 3.0]
    assert np.isnan(means.half_width()).tolist() == [True, False]
