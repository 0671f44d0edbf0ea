"""Kernels take keywords, compiled or not."""

import numpy as np

from qvimodels.compiler import jit


def test_an_interpreted_kernel_takes_keywords_and_divides_by_zero_quietly():
    def quotient(above, below):
        return above / below

    assert jit._interpreted(quotient)(below=np.float64(0), above=1.0) == np.inf
