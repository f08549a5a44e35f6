"""A mistyped keyword is bad input like any other, and gets the same help."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_key

P = ParamSpec("P")
R = TypeVar("R")


def suggesting_keywords(function: Callable[P, R]) -> Callable[P, R]:
    known, owner = inspect.signature(function).parameters, function.__qualname__.removesuffix(".__init__")

    @wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name not in known:
                raise InputError(f"{owner}: {unknown_key(name, known).replace('key', 'setting', 1)}")
        return function(*args, **keywords)

    return checked
