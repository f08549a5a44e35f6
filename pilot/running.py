"""What both services share: the clock, the wait between attempts, the lock on their folder, and their status."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from commonwatt.community.errors import InputError
from commonwatt.community.result import FORMAT
from commonwatt.io.terminal import printable
from commonwatt.pilot.archive import replace_file

STATUS, _LOCK = ".status.json", ".service.lock"
_SHORTEST_PAUSE = 0.05


class Clock:
    """Says when a period is due. Timeouts never use it, so setting the machine's clock drops nobody."""

    # Sleeps are short enough to notice a clock that was set, or a meter file that has grown.
    longest_pause = 60.0

    def now(self) -> float:
        return time.time()


class Pause:
    """Sleeps twice as long each time, up to the `longest`."""

    def __init__(self, longest: float) -> None:
        self._longest, self._next = longest, _SHORTEST_PAUSE

    def take(self, at_most: float = float("inf")) -> None:
        time.sleep(max(min(self._next, at_most), 0.0))
        self._next = min(2 * self._next, self._longest)

    def reset(self) -> None:
        self._next = _SHORTEST_PAUSE


def say(party: str, line: str) -> None:
    # A log on a full disk is no reason to stop.
    with suppress(OSError):
        print(printable(f"{party}: {line}"), file=sys.stderr, flush=True)


class Status:
    """What a service is doing, for its log and for `pilot status`."""

    def __init__(self, party: str, folder: Path) -> None:
        self._party, self._path, self._doing, self._troubles = party, folder / STATUS, "", dict[str, str]()

    def doing(self, activity: str) -> None:
        if activity != self._doing:
            self._doing = activity
            self._show(activity)

    def trouble(self, subject: str, error: Exception | None) -> None:
        """Says each trouble once, and lists it until None clears it."""
        if error is None:
            if self._troubles.pop(subject, None):
                self._show(f"{subject}: in order again")
        elif self._troubles.get(subject) != str(error):
            self._troubles[subject] = str(error)
            self._show(f"{subject}: {error}")

    def _show(self, line: str) -> None:
        say(self._party, line)
        since = datetime.now().astimezone().isoformat(" ", "seconds")
        status: dict[str, Any] = {
            "party": self._party,
            "doing": self._doing,
            "since": since,
            "troubles": self._troubles,
        }
        with suppress(OSError):
            replace_file(self._path, json.dumps({"format": FORMAT, **status}).encode())


@contextmanager
def as_service(party: str, folder: Path) -> Iterator[Status]:
    """Holds the folder for one process. SIGTERM or Ctrl-C ends the block, which is no failure."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        # A status command may be holding the lock for a moment.
        lock = FileLock(folder / _LOCK).acquire(timeout=1.0)
    except Timeout:
        raise InputError(f"{folder}: another service is writing to this folder; stop it first") from None
    with lock:
        status = Status(party, folder)
        try:
            yield status
        except (KeyboardInterrupt, SystemExit):
            status.doing("stopped; the same command goes on from here")
        else:
            status.doing("finished: the last period is billed")


def is_running(folder: Path) -> bool:
    try:
        with FileLock(folder / _LOCK).acquire(blocking=False):
            return False
    except Timeout:
        return True
