from seqproj._kernels.dense.aligned import aligned_zeros


def test_arrays_of_every_size_start_on_a_cache_line():
    shapes = [(2, n) for n in (*range(1, 40), 10**5)]
    arrays = [aligned_zeros(shape) for shape in shapes]
    assert [array.shape for array in arrays] == shapes
    assert {array.ctypes.data % 64 for array in arrays} == {0}
    assert all(array.flags.carray and not array.any() for array in arrays)
