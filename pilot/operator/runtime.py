"""The third runtime: each worker is another party, and answers arrive only as a sum."""

from collections.abc import Collection, Sequence
from typing import Any

from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.dispatch import S, Sums
from commonwatt.local_solvers.requests import ClosingRequest, Done, SumRequest
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.protocol.disclosure import withheld
from commonwatt.pilot.protocol.masks import open_sum
from commonwatt.pilot.protocol.messages import Call, Envelope, Rates, RateSheet
from commonwatt.pilot.protocol.wire import Wire, answer_type, call_of, sent_fields, solving_seconds


class MembersLost(Exception):
    """Some `members` did not answer in time, or were `restarted`. Their masks stay in the sum, which is not opened."""

    def __init__(self, members: list[str], restarted: list[str]) -> None:
        super().__init__(members)
        self.members, self.restarted = members, restarted


def listed(sums: Sums, unsent: Collection[str] = ()) -> dict[str, Any]:
    """For the transcript."""
    return {name: values.tolist() for name, values in sent_fields(sums, unsent).items()}


class PilotRuntime(Runtime):
    """One search over the board's pool. A member has `timeout` seconds to answer, on top of any solving time."""

    def __init__(self, board: Board, timeout: float) -> None:
        self._board, self._timeout, state = board, timeout, board.state
        self._pool, self.tariffs = state.tariffs_of(state.pool or ()), state.pool_tariffs()
        board.ledger.record(board.params.horizon, state.invitation.run, state.groups_of(state.pool or ()))
        board.update(search=state.search + 1)
        self._wire = Wire.of(state.invitation.params, [state.joins[member].signed.hello for member in self._pool])
        self._unsent: list[Call] = []
        self.trips = 0

    def tell(self, request: SumRequest[Done]) -> None:
        self._unsent.append(call_of(request))
        self._wire = self._wire.after(request)

    def total(self, request: SumRequest[S], rates: Sequence[Rates] = ()) -> S:
        """Of any `rates`, a member is sent those of its own tariff."""
        board, call, kind = self._board, call_of(request), answer_type(type(request))
        self._wire, unsent = self._wire.after(request), withheld(request, board.params, len(self.tariffs))
        if isinstance(request, ClosingRequest) and not board.state.closing:
            board.update(closing=True)
        pool = None if self.trips else tuple(board.state.joins[member].signed for member in self._pool)
        common = Envelope(turn=(board.state.search, self.trips), pool=pool, calls=(*self._unsent, call))
        priced = {own.tariff: common.model_copy(update={"sheet": RateSheet.of(rates, own.tariff)}) for own in rates}
        envelopes = {member: priced.get(tariff, common) for member, tariff in self._pool.items()}
        self._unsent, self.trips = [], self.trips + 1
        seconds = self._timeout + solving_seconds(request, len(self._pool))
        answers, restarted = board.collect(envelopes, self._wire.size(kind, unsent), seconds)
        if missing := self._pool.keys() - answers.keys():
            raise MembersLost(sorted(missing - restarted), sorted(restarted))
        sums = self._wire.unflattened(kind, open_sum(answers.values()), unsent)
        opened = listed(sums, unsent)
        board.note("sum", turn=common.turn, operation=call.operation, members=list(self._pool), sums=opened)
        return sums
