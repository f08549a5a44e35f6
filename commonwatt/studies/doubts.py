"""Sweeps that are valid, but would answer another question than the one that was meant."""

import re
from collections.abc import Iterator
from itertools import combinations

from commonwatt.studies.axes import LEAVE_OUT
from commonwatt.studies.spec import Study

_SIZES = {
    "pv_per_kw": re.compile(r"buildings\..+\.pv\.scale"),
    "battery_per_kwh": re.compile(r"buildings\..+\.batteries(\..+\.capacity_kwh)?"),
}


def doubts_about(study: Study) -> list[str]:
    return [*_overwritten(study), *_unpriced(study)]


def _overwritten(study: Study) -> Iterator[str]:
    """Changes apply in the order of the sweep."""
    for axis, later in combinations(study.axes, 2):
        always = [key for key in later.keys if key != LEAVE_OUT and all(key in own for own in later.changes)]
        for key in axis.keys:
            if (cover := next((other for other in always if _covers(other, key)), None)) is not None:
                where = " in a series from a file" * cover.endswith(".scale")
                yield f"sweep: {cover} comes later and replaces {key}{where}; put it first"


def _covers(whole: str, part: str) -> bool:
    steps, inner = whole.split("."), part.split(".")
    return len(steps) <= len(inner) and all(step in ("*", own) for step, own in zip(steps, inner, strict=False))


def _unpriced(study: Study) -> Iterator[str]:
    if study.investment is None:
        return
    varied = [key for axis in study.axes if len(axis.changes) > 1 for key in axis.keys]
    for price, size in _SIZES.items():
        if price not in study.investment.model_fields_set and any(map(size.fullmatch, varied)):
            yield f"investment has no {price}, so the sweep's larger sizes count as free; give it, or 0 if they are"
