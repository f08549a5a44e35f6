"""Small studies whose right answers can be worked out by hand."""

import yaml

import commonwatt
from commonwatt.studies.result import read_study

NEIGHBOURS = [{"id": "a", "load": 3}, {"id": "b", "pv": 2}]


def write_study(folder, buildings, days=3, scenario=None, **keys):
    """Hourly steps from Monday 27 January 2025; imports cost 0.2 and exports earn nothing."""
    horizon = {"start": "2025-01-27", "end": f"2025-01-{27 + days}" if days < 5 else f"2025-02-{days - 4:02d}"}
    community = {
        "horizon": horizon | {"step": "1h", "timezone": "Europe/Lisbon"},
        "tariff": {"import_price": 0.2, "export_price": 0.0},
        "buildings": buildings,
    }
    (folder / "community.yaml").write_text(yaml.safe_dump(community | (scenario or {})))
    (folder / "study.yaml").write_text(yaml.safe_dump({"scenario": "community.yaml"} | keys, sort_keys=False))
    return folder / "study.yaml"


def run(file, output=None, **options):
    return commonwatt.study(file, output, runtime="local", **options)


def by_day(*prices):
    """An hourly tariff with one price for each day."""
    return {"tariff": {"import_price": [price for price in prices for _ in range(24)], "export_price": 0.0}}


def result_of(file, output, **options):
    run(file, output, **options)
    return read_study(output)
