import numpy as np
import pytest

from seqproj._kernels.binding import Bound, Slot
from seqproj._kernels.dense.aligned import aligned_zeros
from seqproj._kernels.draws import GAUSSIAN, INDEPENDENT, INDEXES, draw_rows


def test_arrays_of_every_size_start_on_a_cache_line():
    shapes = [(2, n) for n in (*range(1, 40), 10**5)]
    arrays = [aligned_zeros(shape) for shape in shapes]
    assert [array.shape for array in arrays] == shapes
    assert {array.ctypes.data % 64 for array in arrays} == {0}
    assert all(array.flags.carray and not array.any() for array in arrays)


def test_the_kernels_normals_are_numpys_to_the_bit():
    ours, theirs = (np.random.Generator(np.random.SFC64(0)) for _ in range(2))
    # Enough for the ziggurat's tail to come some hundred times. A row of 4 is scaled by exactly a half.
    assert np.array_equal(2 * draw_rows(ours, GAUSSIAN, 250_000, 4), theirs.standard_normal((250_000, 4)))
    assert ours.random() == theirs.random()


def test_a_bound_kernel_follows_an_array_that_is_replaced():
    slot = Slot(np.ones(2))
    bound = Bound(first_plus, (1.0, (slot.live,)))
    assert bound.run(1) == 2.0  # an integer first does not make the argument an integer
    slot.value = np.full(3, 5.0)
    assert bound.run(0.5) == 5.5


def first_plus(handle, more: float):
    return handle.state[1][0][0] + more


def test_the_deep_samplers_refuse_a_distribution_that_only_the_kernels_have(monkeypatch):
    from seqproj.agents import nn

    for table, sample in ((INDEPENDENT, nn.sample_perturbation), (INDEXES, nn.sample_index)):
        monkeypatch.setitem(table, "new", 9)
        with pytest.raises(ValueError, match="distribution must be one of"):
            sample(4, distribution="new")
