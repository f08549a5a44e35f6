"""The part of the feeder that is set aside for the members who are in no sum."""

from collections.abc import Collection
from dataclasses import replace

from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Frozen
from commonwatt.pilot.protocol.terms import Terms


class Reservation(Frozen):
    """`params` has the limits that are left for the pool. With `covers_all`, keeping them keeps the feeder's own."""

    params: Parameters
    covers_all: bool
    notes: list[str]


def reserve(params: Parameters, terms: Terms, outside: Collection[str]) -> Reservation:
    names = ", ".join(sorted(outside))
    notes = [f"pilot: the peak charge leaves out the load of {names}"] if outside and params.peak_price else []
    if not outside or not params.has_limits:
        return Reservation(params, True, notes)
    declared = {member: own for member in outside if (own := terms.allowance(member)) is not None}
    in_kw, out_kw = sum(own.import_kw for own in declared.values()), sum(own.export_kw for own in declared.values())
    left_in_kw, left_out_kw = params.import_limit_kw - in_kw, params.export_limit_kw - out_kw
    left = replace(params, import_limit_kw=left_in_kw.clip(0.0), export_limit_kw=left_out_kw.clip(0.0))
    if undeclared := sorted(set(outside) - declared.keys()):
        doubt = f"no allowance is declared for {', '.join(undeclared)}, whose load is in no sum; see --allowance"
    elif min(left_in_kw.min(), left_out_kw.min()) < 0:
        doubt = f"the allowances of {names} alone exceed its limits"
    else:
        kept = f"{in_kw:g} kW in and {out_kw:g} kW out are reserved for {names}"
        return Reservation(left, True, [*notes, f"pilot: {kept}; the feeder's limits hold if they keep to that"])
    return Reservation(left, False, [*notes, f"pilot: nothing is claimed about the feeder: {doubt}"])
