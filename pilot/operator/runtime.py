"""The third runtime: each worker is another party, and answers arrive only as a sum."""

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.local_solvers.dispatch import S
from commonwatt.local_solvers.requests import ClosingRequest, Done, SumRequest
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.protocol.masks import open_sum
from commonwatt.pilot.protocol.messages import Call, Envelope
from commonwatt.pilot.protocol.wire import Wire, answer_type, call_of, solving_seconds


class MembersLost(Exception):
    """Some members did not answer in time. Their masks stay in the round's sum, so it was never opened."""

    def __init__(self, members: list[str]) -> None:
        super().__init__(members)
        self.members = members


class PilotRuntime(Runtime):
    """One search over the board's pool. A member has `timeout` seconds to answer, on top of any solving time."""

    def __init__(self, board: Board, timeout: float) -> None:
        board.update(search=board.state.search + 1)
        self._board, self._timeout, steps = board, timeout, board.params.horizon.steps
        self._joins = {member: board.state.joins[member] for member in board.state.pool or ()}
        self.tariffs = TariffGroups.of(join.prices.tariff(steps) for join in self._joins.values())
        self._wire = Wire(board.params.horizon, len(self.tariffs))
        self._unsent: list[Call] = []
        self.trips = 0

    def tell(self, request: SumRequest[Done]) -> None:
        self._unsent.append(call_of(request))
        self._wire = self._wire.after(request)

    def total(self, request: SumRequest[S]) -> S:
        board, call, kind = self._board, call_of(request), answer_type(type(request))
        self._wire = self._wire.after(request)
        if isinstance(request, ClosingRequest) and not board.state.closing:
            board.update(closing=True)
        pool = None if self.trips else tuple(join.signed for join in self._joins.values())
        envelope = Envelope(turn=(board.state.search, self.trips), pool=pool, calls=(*self._unsent, call))
        self._unsent, self.trips = [], self.trips + 1
        seconds = self._timeout + solving_seconds(request, len(self._joins))
        answers = board.collect(envelope, self._wire.size(kind), seconds)
        if lost := [member for member in self._joins if member not in answers]:
            raise MembersLost(lost)
        sums = self._wire.unflattened(kind, open_sum(answers.values()))
        opened = {name: np.asarray(values).tolist() for name, values in vars(sums).items()}
        board.note("sum", turn=envelope.turn, operation=call.operation, members=list(self._joins), sums=opened)
        return sums
