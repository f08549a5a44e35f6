# Invented.
format: 1
horizon: {start: 2024-06-18 08:00, end: 2024-06-18 11:00, step: 1h, timezone: Europe/Copenhagen}
day_ahead_price: [0.1, 0.2, 0.15]
real_time_price: [0.11, 0.19, 0.15]
mismatch_penalty: 0.05
grid: {import_limit_kw: 20, export_limit_kw: 20}
forecast: {scenarios: 2, load_error: 0.1}
references: []
buildings: [{id: office, load: 5, batteries: [{capacity_kwh: 4, charge_kw: 2}]}]
