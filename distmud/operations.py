"""A running count of the multiply-adds that a payload would do outside its detector and decoder.

Like CPU time, it is kept for each thread, and only differences mean anything. So a step counts for whichever receiver
takes it, be that ours or a plug-in.
"""

import threading
from typing import SupportsInt

PER_LOGARITHM = 8  # multiply-adds, for one or for an exponential


class _Count(threading.local):
    total = 0


_count = _Count()


def count(operations: SupportsInt) -> None:
    _count.total += int(operations)


def so_far() -> int:
    return _count.total
