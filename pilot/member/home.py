"""What a member keeps between runs: the terms that it agreed to, its ledger, and the runs that are not yet billed."""

from pathlib import Path
from typing import Literal, TypeVar

from pydantic import ValidationError

from commonwatt.community.errors import InputError
from commonwatt.pilot.archive import replace_file
from commonwatt.pilot.protocol.identity import PilotRoster
from commonwatt.pilot.protocol.ledger import Ledger
from commonwatt.pilot.protocol.messages import (
    Bytes32,
    Invitation,
    Message,
    Numbers,
    PublicParameters,
    Rates,
    RateSheet,
    Signed,
    SignedHello,
)
from commonwatt.pilot.protocol.terms import Terms

TERMS, OFFERED_TERMS, OFFERED_ROSTER = "terms.json", "offered-terms.json", "offered-roster.json"
_LAST_PARAMETERS = "last-period.json"
M = TypeVar("M", bound=Message)


class Evidence(Message):
    """What the coordinator signed for a period, and the roster whose certificate shows that it did."""

    format: Literal[1] = 1
    roster: PilotRoster
    terms: Signed | None = None
    invitation: Signed | None = None
    ending: Signed | None = None


class Draft(Message):
    """A plan with its account, before any transfer: tables as Parquet, and its part of a summary as JSON."""

    tables: dict[str, bytes]
    about: str
    rates: Rates | None


class Pending(Message):
    """A member's part in one run. Whatever it masks, or is counted on for, is here before anything is sent."""

    format: Literal[1] = 1
    evidence: Evidence
    exchange_secret: Bytes32
    search: int = 0
    pool: tuple[SignedHello, ...] | None = None
    closing: bool = False
    draft: Draft | None = None
    metered_kw: Numbers | None = None
    metering_notes: tuple[str, ...] = ()
    sheet: RateSheet | None = None

    @property
    def invitation(self) -> Invitation:
        assert self.evidence.invitation is not None
        return Invitation.model_validate_json(self.evidence.invitation.text)

    def with_ending(self, ending: Signed) -> "Pending":
        return self.model_copy(update={"evidence": self.evidence.model_copy(update={"ending": ending})})


class _LastPeriod(Message):
    format: Literal[1] = 1
    params: PublicParameters


class Home:
    def __init__(self, folder: Path) -> None:
        self.folder, self.ledger = folder, Ledger(folder)

    @classmethod
    def beside(cls, key: Path, folder: Path | None = None) -> "Home":
        return cls(folder or (key if key.is_dir() else key.parent))

    def signed_terms(self) -> Signed | None:
        return self._read(self.folder / TERMS, Signed)

    def terms(self) -> Terms | None:
        signed = self.signed_terms()
        return None if signed is None else Terms.model_validate_json(signed.text)

    def pin(self, terms: Signed) -> None:
        replace_file(self.folder / TERMS, terms.encoded())

    def set_aside(self, name: str, offered: Message) -> Path:
        """For the owner to look at."""
        replace_file(self.folder / name, offered.model_dump_json(indent=2).encode())
        return self.folder / name

    def last_parameters(self) -> PublicParameters | None:
        last = self._read(self.folder / _LAST_PARAMETERS, _LastPeriod)
        return None if last is None else last.params

    def keep_parameters(self, public: PublicParameters) -> None:
        replace_file(self.folder / _LAST_PARAMETERS, _LastPeriod(params=public).encoded())

    def pending(self, start: float | None = None) -> list[Pending]:
        """Those of the period with that start, or all; the earliest first."""
        paths = (self.folder / "runs").glob("[0-9]*.json" if start is None else f"{start:.0f}_*.json")
        ordered = sorted(paths, key=lambda path: (float(path.name.split("_")[0]), path.stat().st_mtime_ns))
        return [found for path in ordered if (found := self._read(path, Pending)) is not None]

    def keep(self, pending: Pending) -> Pending:
        replace_file(self._path(pending), pending.encoded())
        return pending

    def forget(self, pending: Pending) -> None:
        """With its key gone, nobody can lift this member's masks from that run."""
        self._path(pending).unlink(missing_ok=True)

    def _path(self, pending: Pending) -> Path:
        invitation = pending.invitation
        start = invitation.params.parameters().horizon.start_epoch
        return self.folder / "runs" / f"{start:.0f}_{invitation.run.hex()[:16]}.json"

    def _read(self, path: Path, model: type[M]) -> M | None:
        try:
            return model.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError:
            raise InputError(f"{path}: damaged, or of a later version; restore it, or upgrade commonwatt") from None
