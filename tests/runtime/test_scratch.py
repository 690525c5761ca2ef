import gc
import weakref

import numpy as np

from haartv.runtime.scratch import footprint, in_huge_pages, recycled
from haartv.runtime.tasks import run

LARGE = (2**12, 2**12)


def in_a_job(task):
    return run([task], workers=1)[0]


def test_a_job_takes_memory_again_only_when_its_last_view_is_gone():
    def task():
        first = recycled(LARGE, np.uint16)
        address, view = first.ctypes.data, first[5:].T.view(np.int16)
        del first
        second = recycled(LARGE, np.uint16)
        assert not np.shares_memory(second, view)
        del view
        return recycled(LARGE, np.uint8).ctypes.data == address

    assert in_a_job(task)


def test_idle_memory_is_freed_when_it_does_not_fit_and_when_the_job_ends():
    def task():
        small = weakref.ref(recycled(LARGE, np.uint8).base.base.obj)
        assert small() is not None
        large = weakref.ref(recycled(LARGE, np.uint16).base.base.obj)
        assert small() is None
        return large

    large = in_a_job(task)
    gc.collect()
    assert large() is None


def test_nothing_is_kept_outside_a_job():
    assert recycled(LARGE, np.uint16).flags.owndata


def test_an_array_in_huge_pages_counts_with_all_its_memory():
    for bands in range(1, 10):
        array = in_huge_pages((bands, 8, 128, 128), np.int32)
        array[...] = bands
        assert array.sum() == bands * array.size
        assert array.nbytes <= footprint(array) <= 1.15 * array.nbytes
        assert footprint(array) == len(memoryview(array.base or array).cast("B"))
