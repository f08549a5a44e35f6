# Invented. Each midnight finds the battery, the van, the shedding cap and the peak away from where they began.
format: 1
name: Three days
horizon: {start: 2025-01-27, end: 2025-01-30, step: 6h, timezone: Europe/Lisbon}
tariff:
  import_price: [0.30, 0.24, 0.17, 0.10, 0.41, 0.33, 0.21, 0.12, 0.38, 0.27, 0.19, 0.15]
  export_price: 0.03
feeder: {peak_price: 0.4}
buildings:
  - id: school
    load: 1
    pv: {file: pv.csv}
    batteries: [{capacity_kwh: 12, charge_kw: 3, charge_efficiency: 0.9, initial_soc: 0.2}]
  - id: shop
    load: 2
    evs: [{id: van, arrival: 2025-01-27 18:00, departure: 2025-01-28 12:00, energy_kwh: 15, charge_kw: 2}]
    sheddable_loads: [{id: cooling, share: 0.2, cost: 0.05, max_kwh: 6}]
