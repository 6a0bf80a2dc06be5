"""The peak of a block's memory, whatever ran before it."""

import gc
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

from distmud.simd import pool


@contextmanager
def traced():
    """What it yields has `peak_bytes` after the block."""
    memory = SimpleNamespace()
    gc.collect()  # so that later collections fall at the same points
    # A slab's 32 MB would count in whichever run happens to use the last one up.
    with mock.patch.object(pool, "_SLAB_VECTORS", 0):
        tracemalloc.start()
        try:
            yield memory
            _, memory.peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
