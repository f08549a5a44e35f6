"""How much each opened sum shows of a single member. Only a rehearsal can tell, since it holds every member's part."""

import json
import pickle
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.community.spec import Array
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.pilot.protocol.messages import Turn
from commonwatt.pilot.protocol.wire import sent_fields

PARTS = "parts.pickle"
_NOISE, _FEWEST_POINTS = 1e-9, 4
Parts = dict[tuple[float, Turn | str], dict[str, Array]]


def keep_part(path: Path, start: float, turn: Turn | str, sums: Sums, unsent: Collection[str]) -> None:
    sent = {name: np.asarray(values, np.float64) for name, values in sent_fields(sums, unsent).items()}
    with path.open("ab") as file:
        file.write(pickle.dumps(((start, turn), sent)))


def read_parts(path: Path) -> Parts:
    """The file is one that this rehearsal has just written."""
    parts: Parts = {}
    if path.exists():
        with path.open("rb") as file:
            while file.peek(1):
                key, sent = pickle.load(file)
                parts[key] = sent
    return parts


def opened_sums(transcripts: Collection[Path], start: float, parts: Mapping[str, Parts]) -> Iterator[tuple[str, Array]]:
    """Each sum's name, and a row for every member's part of it."""
    for path in transcripts:
        for line in path.read_text(encoding="utf-8").splitlines():
            if '"event": "sum"' in line and (entry := json.loads(line))["event"] == "sum":
                key = start, entry["turn"] if isinstance(entry["turn"], str) else tuple(entry["turn"])
                for name in entry["sums"]:
                    yield f"{entry['operation']}.{name}", np.array([parts[own][key][name] for own in entry["members"]])


def leaks_table(sums: Iterator[tuple[str, Array]]) -> pd.DataFrame:
    """`equals_one` is the share of a sum's values, zeros aside, that are one member's own.

    `best_correlation` is the highest of any series of it, along the steps, with one member's.
    """
    found: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
    for name, parts in sums:
        total = parts.sum(axis=0)
        noise = _NOISE * np.abs(parts).max(initial=0.0)
        counted = np.abs(total) > noise
        equal = counted & (np.abs(parts - total) <= noise).any(axis=0)
        found[name].append((int(counted.sum()), int(equal.sum()), _best_correlation(parts, noise)))
    rows = []
    for name, openings in found.items():
        values, equal_values, correlations = np.array(openings).T
        share = equal_values.sum() / values.sum() if values.any() else 0.0
        rows.append((name, len(openings), share, np.fmax.reduce(correlations)))
    return pd.DataFrame(rows, columns=["sum", "opened", "equals_one", "best_correlation"])


def leaks_text(tables: Sequence[pd.DataFrame]) -> str:
    """For several periods, each sum's worst."""
    if not (filled := [table for table in tables if len(table)]):
        return "No sum was opened."
    worst = (
        pd.concat(filled)
        .groupby("sum", sort=False)
        .agg({"opened": "sum", "equals_one": "max", "best_correlation": "max"})
    )
    width = max(map(len, worst.index))
    lines = [f"{'What each sum leaks':<{width}}  opened  equals one member's value  best correlation with one"]
    for name, (opened, share, correlation) in zip(worst.index, worst.to_numpy(), strict=True):
        shown = "" if np.isnan(correlation) else f"{correlation:.2f}"
        lines.append(f"{name:<{width}}  {opened:6.0f}  {share:25.1%}  {shown:>25}".rstrip())
    return "\n".join(lines)


def _best_correlation(parts: Array, noise: float) -> float:
    if parts.ndim < 2 or parts.shape[-1] < _FEWEST_POINTS or not (parts[..., 1:] != 0).any():
        return np.nan
    centred = parts - parts.mean(axis=-1, keepdims=True)
    total = centred.sum(axis=0)
    own_size, total_size = np.linalg.norm(centred, axis=-1), np.linalg.norm(total, axis=-1)
    varies = (own_size > noise) & (total_size > noise)
    correlations = (centred * total).sum(axis=-1)[varies] / (own_size * total_size)[varies]
    return min(float(np.abs(correlations).max()), 1.0) if varies.any() else np.nan
