"""A job's progress in a notebook, where nothing else would show that a cell is at work."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LEAST_PAUSE_S = 0.2

_OnProgress = Callable[[str, float], None]


@contextmanager
def shown_in_notebooks(on_progress: _OnProgress | None) -> Iterator[_OnProgress | None]:
    """The caller's own function. With none, in a notebook, one that moves a bar, which is gone at the end."""
    ipython = sys.modules.get("IPython")
    if on_progress or ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield on_progress
        return
    nothing = {"text/html": "", "text/plain": ""}
    handle = ipython.display.display(nothing, raw=True, display_id=True)
    activity = ""
    shown_at = 0.0

    def show(label: str, share: float) -> None:
        nonlocal activity, shown_at
        activity = label or activity
        if time.monotonic() - shown_at > _LEAST_PAUSE_S:
            shown_at = time.monotonic()
            bar = f'<progress value="{share:.3f}"></progress> {html.escape(activity)}'
            handle.update({"text/html": bar, "text/plain": f"{share:.0%} {activity}"}, raw=True)

    try:
        yield show
    finally:
        handle.update(nothing, raw=True)
