# Invented.
format: 1
horizon: {start: 2024-06-18 00:00, end: 2024-06-18 03:00, step: 1h, timezone: UTC}
fleet:
  - {vehicles: 1, capacity_kwh: 40, charge_kw: 6, mobility: {start_hour: 1, distance_km: 10}}
markets:
  day_ahead: {price: {file: prices.csv}}
  imbalance_penalty: 0.02
scenarios: {history_days: 7, drawn: 4, kept: 2}
