# Invented. It has every kind of device and every form of series.
format: 1
name: Mill lane
currency: EUR
horizon: {start: 2025-06-03 10:00, end: 2025-06-03 14:00, step: 1h, timezone: Europe/Lisbon}
tariff:
  import_price: {default: 0.14, bands: [{days: mon-fri, from: 12:00, to: 22:00, price: 0.31}]}
  export_price: 0.04
sharing: {fee: 0.02, rule: surplus_ratio, no_one_worse_off: true}
feeder: {import_limit_kw: 40, export_limit_kw: 30, peak_price: 0.05, peak_so_far_kw: 3}
buildings:
  - id: school
    load: [2, 3, 3, 2]
    pv: {file: series.csv, column: pv_kw}
    pv_curtailable: true
    connection: {import_limit_kw: 15, export_limit_kw: 12}
    batteries: [{capacity_kwh: 8, charge_kw: 4, charge_efficiency: 0.95, min_soc: 0.1, wear_cost: 0.01}]
  - id: shop
    load: 5
    tariff:
      import_price: {spot: {file: series.csv, column: spot, unit: EUR/MWh}, margin: 0.02, tax: 0.05, vat: 0.2}
    charger_limit_kw: 9
    parking: {parked: 0.5}
    evs:
      - {file: visits.csv, charge_kw: 7}
      - {id: van, arrival: 2025-06-03 10:30, departure: 2025-06-03 14:00, energy_kwh: 6, charge_kw: 4}
  - farm.yaml
