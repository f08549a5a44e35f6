# Invented.
format: 1
horizon: {start: 2025-06-03 10:00, end: 2025-06-03 13:00, step: 1h, timezone: Europe/Lisbon}
tariff: {import_price: [0.2, 0.25, 0.3], export_price: 0.04}
sharing: {fee: 0.02}
buildings: [school/building.yaml, shop/building.yaml]
