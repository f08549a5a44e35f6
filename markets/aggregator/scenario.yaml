# Bids for one day. Set the fleet's size with `vehicles`.
# The vehicle and the numbers of scenarios and steps are the paper's. Prices and driving patterns are synthetic.
format: 1
name: EV aggregator
currency: EUR
horizon: {start: 2024-03-12 00:00, end: 2024-03-13 00:00, step: 1h, timezone: Europe/Copenhagen}
seed: 1
fleet:
  - id: ev
    vehicles: 30
    capacity_kwh: 50
    charge_kw: 6
    discharge_kw: 6
    charge_efficiency: 0.9
    discharge_efficiency: 0.93
    min_soc: 0.2
    max_soc: 1.0
    initial_soc: 0.6
    final_soc: 0.6
    battery_cost_per_kwh: 200
    wear_slope: -0.0013
    owner_price: 0.05            # per kWh into a battery, and paid back per kWh out of it
    mobility:                    # value: weight
      travel_probability: 0.8
      start_hour: {6: 10, 7: 25, 8: 20, 9: 8, 10: 5, 12: 5, 14: 7, 15: 8, 16: 7, 17: 5}
      distance_km: {10: 22, 20: 22, 35: 22, 50: 16, 75: 11, 100: 7}
      stay_hours: {1: 3, 3: 3, 8: 4}
      consumption_kwh_per_km: 0.18
markets:
  day_ahead:
    price: {file: prices.csv, column: day_ahead}
  intraday:
    price: {file: prices.csv, column: intraday}
    spread: 0.002
  balancing:
    up: {file: prices.csv, column: up}
    down: {file: prices.csv, column: down}
  imbalance_penalty: 0.02
  curve_steps: 3
scenarios: {drawn: 1000, kept: 30, history_days: 28}
risk:
  weight: 0.1
  confidence: 0.9
  period: hour
