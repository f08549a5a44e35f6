"""Finds the changes between two surfaces that would break a program written for the earlier one."""

# These facts are lists that may grow.
GROWING = ("also", "bases", "choices", "passed_by")


def breaks(released, present):
    found = []
    for owner, members in released.items():
        if owner in present:
            found += (f"{owner}: {fault}" for fault in _member_breaks(members, present[owner]))
        else:
            found.append(f"{owner} is gone")
    return found


def _member_breaks(released, present):
    for name, facts in released.items():
        if name in present:
            yield from (f"{name} {fault}" for fault in _fact_breaks(facts, present[name]))
        else:
            yield f"{name} is gone"
    for name, facts in present.items():
        if facts.get("required") and released.keys().isdisjoint([name, *facts.get("also", ())]):
            yield f"{name} is new and required"


def _fact_breaks(released, present):
    for fact, before in released.items():
        now = present.get(fact)
        if fact == "required" or (fact == "choices" and now is None):
            continue
        if fact == "default" and present.get("required"):
            yield "became required"
        elif fact in GROWING:
            yield from (f"lost {value} from {fact}" for value in before if value not in (now or ()))
        elif now != before:
            yield f"changed {fact} from {before!r} to {now!r}"
