"""Billed results from given plans, with no solver."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from commonwatt import Building, Community, Horizon, Result
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.member import Schedule
from commonwatt.community.settlement import price_plan, settle_accounts
from commonwatt.community.tables import member_tables
from commonwatt.io.results import staged, write_result

RULES = ("mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio", "shapley")


def hours(count):
    return Horizon(start="2024-03-12 00:00", end=f"2024-03-12 {count:02}:00", step="1h", timezone="Europe/Lisbon")


def neighbours(loads, rule="mid_market", fee=0.0, prices=(0.30, 0.10), guarantee=True, **keys):
    """A community of buildings without devices. A load is a list, or a building's keys."""
    declared = {name: load if isinstance(load, dict) else {"load": load} for name, load in loads.items()}
    return Community(
        horizon=keys.pop("horizon", None) or hours(len(next(iter(declared.values()))["load"])),
        tariff={"import_price": prices[0], "export_price": prices[1]},
        sharing={"fee": fee, "rule": rule, "no_one_worse_off": guarantee},
        buildings=[Building(id=name, **building) for name, building in declared.items()],
        **keys,
    )


def billed(community, flexible_kw=None, shadow_price=0.17, sharing=True):
    """The result of a plan in which each store runs at `flexible_kw[building, device]`; alone, all stand idle."""
    params = community.parameters()
    members, dt = community.buildings.members(params), params.horizon.dt
    plans, idle = ([_schedule(member, powers) for member in members] for powers in (flexible_kw or {}, {}))
    net_kw, alone_kw = (np.array([m.net_kw(s) for m, s in zip(members, plan, strict=True)]) for plan in (plans, idle))
    cost_alone = [
        dt * np.where(m.base_kw > 0, m.import_price, m.export_price) @ m.base_kw + m.device_cost(s, dt)
        for m, s in zip(members, idle, strict=True)
    ]
    tariffs = TariffGroups.of(members)
    totals, alone = Totals.of(tariffs, members, net_kw), Totals.of(tariffs, members, alone_kw)
    price = np.full(params.horizon.steps, shadow_price) if sharing and shadow_price is not None else None
    quoted = price_plan(params, totals, price, sharing, alone)
    tables = member_tables(params, quoted, members, plans, np.array(cost_alone), alone_kw)
    settlement = settle_accounts(params, quoted, tables.pop("accounts"), lambda: tables["flows"])
    devices = sum(member.device_cost(plan, dt) for member, plan in zip(members, plans, strict=True))
    summary = {
        "format": 1,
        "name": community.name,
        "currency": community.currency,
        "method": "admm",
        "status": "optimal",
        # Priced as the solvers price a plan, not from the bills.
        "cost": dt * cost_rate(quoted.matching).sum() + devices + params.peak_charge(totals.feeder_kw),
        "lower_bound": None,
        "gap": None,
        "shared_kwh": dt * quoted.matching.shared_kw.sum(),
        "peak_kw": totals.feeder_kw.max(),
        "horizon": {"timezone": params.horizon.timezone},
        "warnings": list(settlement.warnings),
        **{
            key: getattr(settlement, key)
            for key in ("operator_margin", "cost_parts", "self_consumption", "self_sufficiency")
        },
    }
    return Result(summary, tables | settlement.tables)


def _schedule(member, flexible_kw):
    powers = [np.zeros(store.steps) + flexible_kw.get((member.id, store.device), 0.0) for store in member.stores]
    power = np.concatenate([np.zeros(0), *powers])
    return Schedule(np.maximum(power, 0.0), np.maximum(-power, 0.0))


def column(result, name="cost"):
    return dict(zip(result.bills["building"], result.bills[name], strict=True))


def stored(result, folder, format="parquet"):
    with staged(folder) as staging:
        write_result(result, staging, format)
    return folder


def with_summary(result, **changes):
    return replace(result, summary=result.summary | changes)


@st.composite
def situations(draw):
    """Members on several tariffs, with negative prices, export above import, idle steps and costly flexibility."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, steps = draw(st.sampled_from([1, 2, 3, 5, 17])), draw(st.integers(1, 5))
    retailers = [
        {
            "import_price": rng.choice([-0.05, 0.0, 0.2, 0.3, 0.4], steps),
            "export_price": rng.choice([-0.1, 0.0, 0.05, 0.25], steps),
        }
        for _ in range(draw(st.integers(1, 3)))
    ]
    battery = {"capacity_kwh": 100, "charge_kw": 5, "wear_cost": 0.02}
    loads = {
        f"b{k:02}": {
            "load": rng.normal(1, 4, steps) * (rng.random(steps) < 0.8),
            "tariff": retailers[rng.integers(len(retailers))],
            "batteries": [battery],
        }
        for k in range(count)
    }
    flexible_kw = {(name, "battery"): rng.normal(0, 0.5, steps) * (rng.random() < 0.4) for name in loads}
    feeder = {"peak_price": draw(st.sampled_from([0.0, 0.5])), "peak_so_far_kw": 1.0}
    return loads, flexible_kw, {"fee": draw(st.sampled_from([0.0, 0.03, 0.5])), "feeder": feeder}


def cost_rate(matching):
    return matching.import_cost - matching.export_income + matching.fees
