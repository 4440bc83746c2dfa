"""Python ignores a Ctrl-C that lands in a finaliser or a garbage collector's callback. Dask has many."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def lost_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises any KeyboardInterrupt that was ignored."""
    before, lost = sys.unraisablehook, list[bool]()

    def hook(ignored: Any) -> None:
        if issubclass(ignored.exc_type, KeyboardInterrupt):
            lost.append(True)
        else:
            before(ignored)

    def raise_again() -> None:
        if lost:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()  # which alone gets signals
    if is_main:
        sys.unraisablehook = hook
    try:
        yield raise_again
    finally:
        if is_main:
            sys.unraisablehook = before
