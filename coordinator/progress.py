"""The live progress line, and Ctrl-C as a request for the best plan so far."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import NamedTuple

from commonwatt.coordinator.certificate import Round
from commonwatt.coordinator.interrupts import first_interrupt

# Seconds between two lines: on a terminal, where each replaces the last, and in a log.
_REDRAW, _LOG = 0.1, 5.0


class Watch(NamedTuple):
    """Who follows a run: `on_round` sees each round, and `interrupted` can ask for the best plan so far."""

    on_round: Callable[[Round], None] | None = None
    interrupted: Callable[[], bool] | None = None


class _ProgressLine:
    def __init__(self, method: str) -> None:
        self._method, self._live = method, sys.stderr.isatty()
        self._shown_at = -inf
        self._unshown: Round | None = None

    def __call__(self, row: Round) -> None:
        self._unshown = row
        if row.seconds - self._shown_at >= (_REDRAW if self._live else _LOG):
            self._show(row)

    def _show(self, row: Round) -> None:
        state = "no valid plan yet" if row.cost == inf else f"cost {row.cost:,.6g}"
        if row.gap < inf:
            state += f", gap {row.gap:.3%}"
        line = f"{self._method}: round {row.round}, {state}, {row.seconds:.1f} s"
        print(f"\r{line}\x1b[K" if self._live else line, end="" if self._live else "\n", file=sys.stderr, flush=True)
        self._shown_at, self._unshown = row.seconds, None

    def close(self) -> None:
        if self._unshown is not None:
            self._show(self._unshown)
        if self._live and self._shown_at > -inf:
            print(file=sys.stderr)


@contextmanager
def watched(method: str, progress: bool) -> Iterator[Watch]:
    line = _ProgressLine(method)
    try:
        with first_interrupt("Stopping with the best plan so far") as interrupted:
            yield Watch(line if progress else None, interrupted)
    finally:
        line.close()
