"""Lets the first Ctrl-C wait for a good moment."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def first_interrupt(doing: str) -> Iterator[Callable[[], bool]]:
    """Notes the first Ctrl-C, and says what the program is `doing` about it; a second one acts as usual."""
    noted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield noted.is_set
        return

    def note(*_: object) -> None:
        noted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        print(f"\n{doing}; Ctrl-C again gives up.", file=sys.stderr)

    usual = signal.signal(signal.SIGINT, note)
    try:
        yield noted.is_set
    finally:
        signal.signal(signal.SIGINT, usual)
