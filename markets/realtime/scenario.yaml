# The cars, the lot and the two flat prices are those of Liu et al., IEEE Transactions on Smart Grid, 2019
# (doi:10.1109/TSG.2018.2871171). The curves in series.csv and the drivers' habits are synthetic.
format: 1
name: Commercial building (synthetic)
currency: DKK
horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: Europe/Copenhagen}
seed: 1
tariff:
  import_price: {file: series.csv, column: import_price}
  export_price: {file: series.csv, column: export_price}
charging_price: 0.8
deviation_price: 0.3
places: 250
expected:
  load: {file: series.csv, column: load_kw}
  pv: {file: series.csv, column: pv_forecast_kw}
  pv_error: 0.2
  fleets:
    - &staff {id: staff, count: 200, arrival: "08:00", arrival_sd: 75min, stay: 8.5h, stay_sd: 75min,
              charge_kw: 10, capacity_kwh: 60, arrival_soc: 0.45, arrival_soc_sd: 0.1, min_soc: 0.2,
              target_soc: 0.85, response_rates: [0, 400, 800]}
    - &visitors {<<: *staff, id: visitor, count: 80, arrival: "12:00", arrival_sd: 2.5h, stay: 4h, stay_sd: 1h}
actual:
  pv: {file: series.csv, column: pv_kw}
  fleets:
    - {<<: *staff, arrival: "07:50"}
    - *visitors
  # One driver who does not respond, one who does, and one whose plans change at 11:00.
  drivers:
    - &driver {id: ev1, arrival: 2024-06-18 08:00, departure: 2024-06-18 17:00, charge_kw: 10,
               capacity_kwh: 60, arrival_soc: 0.5, target_soc: 0.85, response_rate: 0}
    - {<<: *driver, id: ev2, response_rate: 800}
    - {<<: *driver, id: ev3, response_rate: 400, changes: [{time: 2024-06-18 11:00, response_rate: 0}]}
