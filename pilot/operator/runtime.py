"""The third runtime: each worker is another party, and answers arrive only as a sum."""

from typing import Any

from commonwatt.community.matching import TariffGroups
from commonwatt.coordinator.runtimes.runtime import Runtime, Sums
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.protocol.masks import open_sum
from commonwatt.pilot.protocol.messages import Call, Request
from commonwatt.pilot.protocol.operations import ANSWERS, CLOSING, Shapes, call_of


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
        self._shapes = Shapes(steps, len(self.tariffs))
        self._unsent: list[Call] = []
        self.trips = 0

    def total(self, operation: str, **arguments: Any) -> Sums:
        self._unsent.append(call_of(operation, arguments))
        if not ANSWERS[operation]:
            # It travels with the next request.
            return {}
        board = self._board
        if operation in CLOSING and not board.state.closing:
            board.update(closing=True)
        pool = None if self.trips else tuple(join.signed for join in self._joins.values())
        request = Request(turn=(board.state.search, self.trips), pool=pool, calls=tuple(self._unsent))
        self._unsent, self.trips = [], self.trips + 1
        seconds = self._timeout + max(arguments.get("seconds", 0.0), 0.0)
        answers = board.collect(request, self._shapes.size(operation), seconds)
        if lost := [member for member in self._joins if member not in answers]:
            raise MembersLost(lost)
        sums = self._shapes.unflattened(operation, open_sum(answers.values()))
        opened = {name: values.tolist() for name, values in sums.items()}
        board.note("sum", turn=request.turn, operation=operation, members=list(self._joins), sums=opened)
        return sums
