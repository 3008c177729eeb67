import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj._base import seeds
from seqproj._jit import INDEPENDENT, INDEXES, Bound, aligned_zeros, draw_normals


def test_arrays_of_every_size_start_on_a_cache_line():
    shapes = [(2, n) for n in (*range(1, 40), 10**5)]
    arrays = [aligned_zeros(shape) for shape in shapes]
    assert [array.shape for array in arrays] == shapes
    assert {array.ctypes.data % 64 for array in arrays} == {0}
    assert all(array.flags.carray and not array.any() for array in arrays)


def test_the_kernels_normals_are_numpys():
    words, generator = seeds.words(0, ""), seeds.stream(0, "")
    # Enough for the ziggurat's tail to come some hundred times.
    assert_allclose(draw_normals(words, 250_000, 4), generator.standard_normal((250_000, 4)), rtol=1e-10)
    assert np.array_equal(words, generator.bit_generator.state["state"]["state"])


def first_plus(handle: object, more: float) -> float:
    return handle.state[0][0] + more


def test_a_bound_kernel_shares_its_arrays_and_keeps_them_alive():
    bound = Bound(first_plus, (array := np.ones(10**6),))
    assert bound.run(1) == 2.0  # an integer first does not make the argument an integer
    array[0], run = 5.0, bound.run
    del array, bound
    gc.collect()
    assert run(0.5) == 5.5


def test_the_deep_samplers_refuse_a_distribution_that_only_the_kernels_have(monkeypatch):
    from seqproj.agents import nn

    for table, sample in ((INDEPENDENT, nn.sample_perturbation), (INDEXES, nn.sample_index)):
        monkeypatch.setitem(table, "new", 9)
        with pytest.raises(ValueError, match="distribution must be one of"):
            sample(4, distribution="new")
