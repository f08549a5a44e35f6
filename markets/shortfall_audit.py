"""Lets a market's audit pass just the shortfalls that a best-effort result lists."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime

from commonwatt.community.audit.findings import Admitted, Auditor
from commonwatt.community.result import Result


def admitting(auditor: Auditor, result: Result, **plan: object) -> Auditor:
    """For the plan with these labels. Below `auditor`, a subject is a building and its device, or the grid."""
    listed = defaultdict(list)
    for entry in result.summary.get("shortfalls", ()):
        if entry.items() >= plan.items():
            owner = () if entry["building"] is None else (f"building {entry['building']}",)
            position = auditor.horizon.position(datetime.fromisoformat(entry["time"]))
            listed[(*auditor.subject, *owner, entry["device"])].append(Admitted(position, entry["amount"]))
    return replace(auditor, admitted=listed)
