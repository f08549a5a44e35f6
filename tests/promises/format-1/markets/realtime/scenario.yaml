# Invented.
format: 1
horizon: {start: 2024-06-18 08:00, end: 2024-06-18 11:00, step: 1h, timezone: Europe/Copenhagen}
tariff: {import_price: 0.5, export_price: 0.3}
charging_price: 0.8
deviation_price: 0.3
response_rate: 400
control: {scenarios: 2}
expected:
  load: 10
  pv: [4, 8, 12]
  drivers: [{id: van, arrival: 2024-06-18 08:00, departure: 2024-06-18 11:00, charge_kw: 10, energy_kwh: 12}]
actual:
  pv: [2, 9, 12]
  drivers: [{id: van, arrival: 2024-06-18 08:00, departure: 2024-06-18 11:00, charge_kw: 10, energy_kwh: 14}]
