format: 1
horizon: {start: 2025-01-30, end: 2025-02-03, step: 6h, timezone: UTC}
tariff: {import_price: 0.2, export_price: 0}
buildings: [{id: a, load: 3}, {id: b, pv: 2}]
