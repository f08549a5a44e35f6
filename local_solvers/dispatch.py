"""What a request is, and how it finds the method that answers it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

from commonwatt.community.spec import Frozen


class Sums(Frozen):
    """An answer that adds up over workers, field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: value + getattr(other, name) for name, value in vars(self).items()})


A = TypeVar("A")
S = TypeVar("S", bound=Sums)
R = TypeVar("R", bound="Responder")


class Request(Frozen, Generic[A]):
    """A request whose answer is an `A`."""

    @classmethod
    def handler(cls, method: Callable[[R, Self], A]) -> Callable[[R, Self], A]:
        """Marks the method of a `Responder` that answers this request, and has mypy check its signature."""
        vars(method)["answers"] = cls
        return method


class OutOfOrder(ValueError):
    """A request came before the one that it builds on."""


class Responder:
    """Answers a request by its own handler, or else by that of one of its parts."""

    _handlers: ClassVar[dict[type, Any]] = {}

    def __init_subclass__(cls) -> None:
        cls._handlers = cls._handlers | {own.answers: own for own in vars(cls).values() if hasattr(own, "answers")}

    @property
    def parts(self) -> Sequence["Responder | None"]:
        return ()

    def answer(self, request: Request[A]) -> A:
        for responder in self._with_parts():
            if (handler := responder._handlers.get(type(request))) is not None:
                answer: A = handler(responder, request)
                return answer
        raise OutOfOrder(f"{type(request).__name__} comes out of order")

    def _with_parts(self) -> Iterator["Responder"]:
        yield self
        for part in filter(None, self.parts):
            yield from part._with_parts()
