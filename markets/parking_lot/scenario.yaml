# The cars, generators and battery are from Khan et al., Energies 16, 6359, 2023 (CC BY 4.0), and the commuters'
# spreads are close to its Table 2. The curves in series.csv, the power ratings and the targets are synthetic.
format: 1
name: Commercial microgrid and parking lot (synthetic)
currency: KRW
horizon: {start: 2024-05-14 00:00, end: 2024-05-15 00:00, step: 1h, timezone: Asia/Seoul}
prices:
  grid_buy: {file: series.csv, column: grid_buy, unit: KRW/kWh}
  grid_sell: {file: series.csv, column: grid_sell, unit: KRW/kWh}
  internal_buy: {file: series.csv, column: internal_buy, unit: KRW/kWh}
  internal_sell: {file: series.csv, column: internal_sell, unit: KRW/kWh}
incentive:
  grid_demand: {file: series.csv, column: grid_demand_kw}
  peak_above_kw: 6500
weights: [0.9, 0.7, 0.5, 0.3, 0.1]
fleet_study: {sizes: [30, 40, 50], weight: 0.5, draws: 3}
seed: 25
microgrid:
  load: {file: series.csv, column: load_kw}
  pv: {file: series.csv, column: pv_kw}
  generators:
    - {id: dg1, max_kw: 100, cost: 80}
    - {id: dg2, max_kw: 150, cost: 100}
  batteries:
    - {capacity_kwh: 100, charge_kw: 50, charge_efficiency: 0.95, discharge_efficiency: 0.95, initial_soc: 0.2}
lot:
  charge_kw: 11
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  min_soc: 0.2
  max_soc: 0.9
  target_soc: 0.6
  cars:
    - {id: ev1, capacity_kwh: 54, arrival: 2024-05-14 09:00, departure: 2024-05-14 17:00, initial_soc: 0.52}
    - {id: ev2, capacity_kwh: 74, arrival: 2024-05-14 11:00, departure: 2024-05-14 17:00, initial_soc: 0.71}
    - {id: ev3, capacity_kwh: 28.9, arrival: 2024-05-14 06:00, departure: 2024-05-14 24:00, initial_soc: 0.6}
    - {id: ev4, capacity_kwh: 57.5, arrival: 2024-05-14 11:00, departure: 2024-05-14 17:00, initial_soc: 0.53}
    - {id: ev5, capacity_kwh: 74, arrival: 2024-05-14 13:00, departure: 2024-05-14 18:00, initial_soc: 0.78}
    - {id: ev6, capacity_kwh: 91, arrival: 2024-05-14 01:00, departure: 2024-05-14 19:00, initial_soc: 0.66}
    - {id: ev7, capacity_kwh: 28.5, arrival: 2024-05-14 08:00, departure: 2024-05-14 21:00, initial_soc: 0.33}
    - {id: ev8, capacity_kwh: 58, arrival: 2024-05-14 08:00, departure: 2024-05-14 13:00, initial_soc: 0.84}
    - {id: ev9, capacity_kwh: 45, arrival: 2024-05-14 08:00, departure: 2024-05-14 17:00, initial_soc: 0.48}
    - {id: ev10, capacity_kwh: 83.7, arrival: 2024-05-14 12:00, departure: 2024-05-14 22:00, initial_soc: 0.57}
    - {id: ev11, capacity_kwh: 39, arrival: 2024-05-14 09:00, departure: 2024-05-14 24:00, initial_soc: 0.49}
    - {id: ev12, capacity_kwh: 39.2, arrival: 2024-05-14 04:00, departure: 2024-05-14 19:00, initial_soc: 0.44}
    - {id: ev13, capacity_kwh: 78, arrival: 2024-05-14 10:00, departure: 2024-05-14 12:00, initial_soc: 0.51}
    - {id: ev14, capacity_kwh: 25, arrival: 2024-05-14 10:00, departure: 2024-05-14 21:00, initial_soc: 0.59}
    - {id: ev15, capacity_kwh: 50.8, arrival: 2024-05-14 10:00, departure: 2024-05-14 16:00, initial_soc: 0.72}
    - {id: ev16, capacity_kwh: 90.6, arrival: 2024-05-14 06:00, departure: 2024-05-14 18:00, initial_soc: 0.66}
    - {id: ev17, capacity_kwh: 85, arrival: 2024-05-14 14:00, departure: 2024-05-14 17:00, initial_soc: 0.72}
    - {id: ev18, capacity_kwh: 46.3, arrival: 2024-05-14 12:00, departure: 2024-05-14 18:00, initial_soc: 0.7}
    - {id: ev19, capacity_kwh: 74, arrival: 2024-05-14 08:00, departure: 2024-05-14 20:00, initial_soc: 0.74}
    - {id: ev20, capacity_kwh: 21.3, arrival: 2024-05-14 11:00, departure: 2024-05-14 16:00, initial_soc: 0.24}
  commuters:
    arrival: {mean: "09:00", deviation_hours: 3}
    departure: {mean: "18:00", deviation_hours: 3}
    distance: {median_km: 48, sigma: 0.4}
    start_soc: [0.6, 0.9]
    models:
      - {capacity_kwh: 54, range_km: 360}
      - {capacity_kwh: 74, range_km: 370}
      - {capacity_kwh: 28.9, range_km: 180}
      - {capacity_kwh: 57.5, range_km: 380}
      - {capacity_kwh: 74, range_km: 385}
      - {capacity_kwh: 91, range_km: 425}
      - {capacity_kwh: 28.5, range_km: 170}
      - {capacity_kwh: 58, range_km: 350}
      - {capacity_kwh: 45, range_km: 235}
      - {capacity_kwh: 83.7, range_km: 400}
      - {capacity_kwh: 39, range_km: 235}
      - {capacity_kwh: 39.2, range_km: 230}
      - {capacity_kwh: 78, range_km: 410}
      - {capacity_kwh: 25, range_km: 165}
      - {capacity_kwh: 50.8, range_km: 300}
      - {capacity_kwh: 90.6, range_km: 525}
      - {capacity_kwh: 85, range_km: 405}
      - {capacity_kwh: 46.3, range_km: 210}
      - {capacity_kwh: 74, range_km: 350}
      - {capacity_kwh: 21.3, range_km: 130}
