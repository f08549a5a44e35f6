# Invented.
format: 1
horizon: {start: 2024-06-18 08:00, end: 2024-06-18 11:00, step: 1h, timezone: Europe/Copenhagen}
prices: {grid_buy: 0.3, grid_sell: 0.1}
microgrid: {load: 3, pv: [2, 8, 9]}
lot:
  charge_kw: 10
  target_soc: 0.7
  cars: [{id: van, capacity_kwh: 40, arrival: 2024-06-18 08:00, departure: 2024-06-18 11:00, initial_soc: 0.4}]
  commuters:
    count: 1
    models: [{capacity_kwh: 40, range_km: 250}]
    arrival: {mean: "08:30", deviation_hours: 0.1}
    departure: {mean: "10:30", deviation_hours: 0.1}
    distance: {median_km: 30, sigma: 0.5}
weights: [0.5]
