# The parameters are those of Eseye et al., IEEE Access, 2019 (doi:10.1109/ACCESS.2019.2932461).
# The curves in series.csv, the cars' times, the grid limit and the forecast errors are synthetic.
format: 1
name: Campus building (synthetic)
currency: USD
horizon: {start: 2024-06-18 00:00, end: 2024-06-19 00:00, step: 1h, timezone: Europe/Helsinki}
day_ahead_price: {file: series.csv, column: day_ahead_price}
real_time_price: {file: series.csv, column: real_time_price_forecast}
mismatch_penalty: 0.08
curtailment_penalty: 0.02
grid: {import_limit_kw: 400, export_limit_kw: 400}
voluntary_shedding: {cost: 0.25, share: 1.0}
involuntary_shedding: {cost: 1.0, share: 0.1}
load_scaling_factor: 0.6
forecast: {scenarios: 10, load_error: 0.05, pv_error: 0.15, price_error: 0.005}
seed: 1
realised:
  dispatch: rolling
  real_time_price: {file: series.csv, column: real_time_price}
  buildings:
    - id: campus
      load: {file: series.csv, column: load_kw}
      pv: {file: series.csv, column: pv_kw}
sweeps:
  curtailment_penalty: [0.0, 0.02, 0.04, 0.08]
  mismatch_penalty: [0.02, 0.05, 0.08, 0.12]
  load_scaling_factor: [0.3, 0.6, 0.9, 1.2]
buildings:
  - id: campus
    load: {file: series.csv, column: load_forecast_kw}
    pv: {file: series.csv, column: pv_forecast_kw}
    pv_curtailable: true
    batteries:
      - {capacity_kwh: 100, charge_kw: 25, charge_efficiency: 0.9, discharge_efficiency: 0.9,
         min_soc: 0.2, max_soc: 0.9}
    # A car arrives with its initial_soc, and leaves full for a trip of 50 km at 16.5 kWh per 100 km.
    vehicles:
      - {id: leaf1, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.20, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 11:00, energy_kwh: 0},
                 {departure: 2024-06-18 18:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf2, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.28, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 09:00, energy_kwh: 0},
                 {departure: 2024-06-18 18:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf3, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.36, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 06:00, energy_kwh: 0},
                 {departure: 2024-06-18 18:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf4, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.43, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 09:00, energy_kwh: 0},
                 {departure: 2024-06-18 16:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf5, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.51, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 08:00, energy_kwh: 0},
                 {departure: 2024-06-18 17:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf6, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.59, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 08:00, energy_kwh: 0},
                 {departure: 2024-06-18 20:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf7, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.67, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 08:00, energy_kwh: 0},
                 {departure: 2024-06-18 14:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf8, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.74, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 04:00, energy_kwh: 0},
                 {departure: 2024-06-18 16:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf9, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.82, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 08:00, energy_kwh: 0},
                 {departure: 2024-06-18 18:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
      - {id: leaf10, capacity_kwh: 40, charge_kw: 6, discharge_kw: 6, charge_efficiency: 0.9,
         discharge_efficiency: 0.9, min_soc: 0.2, max_soc: 0.9, initial_soc: 0.90, final_soc: 0.2,
         trips: [{departure: 2024-06-18 00:00, arrival: 2024-06-18 06:00, energy_kwh: 0},
                 {departure: 2024-06-18 13:00, arrival: 2024-06-19 00:00, energy_kwh: 8.25,
                  departure_soc: 0.9}]}
