"""A party's record of the pools that have been summed for each period. It outlasts runs, and is only added to."""

from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.pilot.archive import replace_file
from commonwatt.pilot.periods import end_epoch
from commonwatt.pilot.protocol.groups import Tariffs
from commonwatt.pilot.protocol.messages import Bytes32, MemberId, Message


class _Entry(Message):
    format: Literal[1] = 1
    run: Bytes32
    pool: dict[MemberId, Bytes32]


class Ledger:
    """A file for each pool, named by its period in seconds since 1970, so that months of them need not be read."""

    def __init__(self, home: Path) -> None:
        self._folder = home / "ledger"

    def record(self, period: Horizon, run: bytes, pool: Tariffs) -> None:
        """Comes before any sum over the pool."""
        entry = _Entry(run=run, pool=dict(sorted(pool.items())))
        name = f"{period.start_epoch:.0f}_{end_epoch(period):.0f}_{entry.digest().hex()[:16]}.json"
        replace_file(self._folder / name, entry.encoded())

    def pools(self, period: Horizon, but_run: bytes | None = None) -> list[Tariffs]:
        """Those of every period that overlaps this one."""
        paths = [path for start, end, path in self._files() if start < end_epoch(period) and end > period.start_epoch]
        return [entry.pool for entry in map(self._read, paths) if entry.run != but_run]

    def latest_period(self) -> tuple[float, float] | None:
        return max(((start, end) for start, end, _ in self._files()), default=None)

    def _files(self) -> list[tuple[float, float, Path]]:
        names = [(path.name.split("_"), path) for path in sorted(self._folder.glob("[0-9]*_[0-9]*_*.json"))]
        return [(float(name[0]), float(name[1]), path) for name, path in names]

    def _read(self, path: Path) -> _Entry:
        try:
            return _Entry.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(
                f"{path}: damaged, or of a later version, so this period may not be summed again"
            ) from None
