"""The microgrid and the 20 cars of Khan et al. (Energies, 2023; CC BY 4.0), on synthetic curves."""

from pathlib import Path

from commonwatt.markets.examples import bell, clear_sky, copy_scenario, write_series


def write(folder: Path) -> None:
    """The cars in scenario.yaml are those of the paper's Tables 1 and 2.

    The curves follow its account: spare generators at night, a deficit by day, and a peak from 09:00 to 19:00.
    """
    buy = 112 + 48 * bell(14.0, 3.5)
    sell = buy - 25
    columns = {
        "grid_buy": buy,
        "grid_sell": sell,
        "internal_buy": sell + 15,
        "internal_sell": sell + 10,
        "grid_demand_kw": 5000 + 3000 * bell(14.0, 4.3),
        "load_kw": 130 + 380 * bell(14.0, 3.8),
        "pv_kw": 100 * clear_sky(12.5, 13),
    }
    write_series(folder, "2024-05-14", columns, decimals=2)
    copy_scenario("parking_lot", folder)
