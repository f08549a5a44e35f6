"""A member's dated folders. A result is never replaced, and one that the disk will not take is held until it does."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from commonwatt.community.errors import InputError
from commonwatt.community.result import Result
from commonwatt.io.results import read_json, read_result
from commonwatt.pilot.member.billing import OwnResult
from commonwatt.pilot.running import Status

# Given up when the disk is full, this makes room for the plans of the next days.
_RESERVE, _RESERVE_BYTES = ".reserve", 1 << 20


class Shelf:
    def __init__(self, output: Path, format: str, status: Status) -> None:
        self._output, self._format, self._status = output, format, status
        self._held: dict[str, OwnResult] = {}
        self._make_reserve()

    def path(self, name: str) -> Path:
        return self._output / name

    def has(self, name: str) -> bool:
        return (self._output / name / "summary.json").exists()

    def result(self, name: str) -> Result:
        return self._held[name].result if name in self._held else read_result(self._output / name)

    def names(self, month: str) -> set[str]:
        """Of the month's periods."""
        stored = {path.name for path in self._output.glob(f"{month}-*")}
        return stored | {name for name in self._held if name.startswith(month) and "/" not in name}

    def summary(self, name: str) -> dict[str, Any] | None:
        if name in self._held:
            return self._held[name].result.summary
        return read_json(self._output / name / "summary.json") if self.has(name) else None

    def put(self, name: str, own: OwnResult) -> bool:
        """Says whether it is on disk."""
        self._held[name] = own
        return self.flush()

    def flush(self) -> bool:
        for name in list(self._held):
            try:
                self._write(name)
            except (OSError, InputError) as error:
                self._status.trouble(f"writing to {self._output}", error)
                return False
            del self._held[name]
            self._make_reserve()
        self._status.trouble(f"writing to {self._output}", None)
        return True

    def discard(self, name: str) -> None:
        """Forgets a result that the disk has not taken, so that it can be made again."""
        self._held.pop(name, None)

    def _write(self, name: str) -> None:
        reserve = self._output / _RESERVE
        try:
            if not self.has(name):
                self._held[name].write(self._output / name, self._format)
        except (OSError, InputError):
            if not reserve.exists():
                raise
            reserve.unlink()
            self._write(name)

    def _make_reserve(self) -> None:
        reserve = self._output / _RESERVE
        try:
            if not reserve.exists() and shutil.disk_usage(self._output).free > 3 * _RESERVE_BYTES:
                reserve.write_bytes(os.urandom(_RESERVE_BYTES))
        except OSError:
            with suppress(OSError):
                reserve.unlink()
