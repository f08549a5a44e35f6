"""On several tariffs, each meter keeps its own and trades at a community price. The trades must add up to zero."""

from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings.meter import Flow, MeterCoupling, Start, traded_kw


class ExchangeCoupling(MeterCoupling):
    flow = Flow.EXCHANGE

    def __init__(self, start: Start) -> None:
        super().__init__(start.price, start.penalty, start.reach.size_kw, few_answer=True)
        self._low, self._high = start.problem.price_range

    def target(self, wish: Array, stiffness: Array) -> Array:
        """Zero, except to keep the price where somebody would trade."""
        return traded_kw(wish, stiffness, self._high, self._low)

    def dual_bound(self, price: Array) -> float:
        return 0.0
