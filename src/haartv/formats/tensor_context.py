"""The threads that TensorStore works with, for the Zarr and N5 arrays that we read and write."""

from __future__ import annotations

from functools import cache
from typing import Any

import tensorstore

from haartv.runtime.resources import thread_count


def tensor_context(**resources: Any) -> tensorstore.Context:
    """A context for one array. It shares its threads with all others, but not what it has read."""
    return tensorstore.Context({"cache_pool": {}, **resources}, _threads(thread_count()))


@cache
def _threads(count: int) -> tensorstore.Context:
    """It is never freed: TensorStore's pool has crashed after a group of threads was dropped."""
    return tensorstore.Context({"data_copy_concurrency": {"limit": count}})
