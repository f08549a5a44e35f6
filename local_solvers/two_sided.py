"""The rows that tighten a meter's relaxation to the two-sided one. `kernel/shares.py` states the same for ADMM."""

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Mask
from commonwatt.local_solvers.formulation import MemberColumns, MeterColumns
from commonwatt.local_solvers.programs.program import ProgramBuilder


def add_sides(
    builder: ProgramBuilder, member: Member, columns: MemberColumns, meter: MeterColumns, where: Mask
) -> None:
    """The meter imports for a share of the step, and no more than its load and devices can draw in that share.

    Every valid plan meets this already, with a share of 0 or 1.
    """
    low_kw, high_kw = member.net_range_kw()
    split = where & (low_kw < 0) & (high_kw > 0)
    count, place, span_kw = int(split.sum()), np.cumsum(split) - 1, (high_kw - low_kw)[split]
    # The share counts in kW, out of the span, which keeps it on the scale of its neighbours.
    share = builder.columns(count, high=span_kw)
    imports = [(1.0, meter.grid_import[split]), (1.0, meter.community_import[split])]
    exports = [(1.0, meter.grid_export[split]), (1.0, meter.community_export[split])]
    builder.rows(count, [*imports, (-high_kw[split] / span_kw, share)], high=0.0)
    builder.rows(count, [*exports, (-low_kw[split] / span_kw, share)], high=-low_kw[split])
    drawn = builder.rows(count, [*imports, (-member.base_kw[split] / span_kw, share)], high=0.0)
    for store, own in zip(member.stores, columns.stores, strict=True):
        steps = split[store.window] & (store.charge_kw > 0)
        at, limit_kw = place[store.window][steps], store.charge_kw[steps]
        charged = builder.columns(len(at), high=limit_kw)
        builder.rows(len(at), [(1.0, charged), (-1.0, own.charge[steps])], high=0.0)
        builder.rows(len(at), [(1.0, charged), (-limit_kw / span_kw[at], share[at])], high=0.0)
        builder.add(drawn[at], -1.0, charged)
        # What the exporting share has no room for is discharged in the importing one.
        steps = split[store.window] & (store.discharge_kw > 0)
        at, limit_kw = place[store.window][steps], store.discharge_kw[steps]
        given = builder.columns(len(at), high=limit_kw)
        terms = [(1.0, own.discharge[steps]), (-1.0, given), (limit_kw / span_kw[at], share[at])]
        builder.rows(len(at), terms, high=limit_kw)
        builder.add(drawn[at], 1.0, given)
