format: 1
id: farm
load: 4
vehicles:
  - id: pickup
    capacity_kwh: 30
    charge_kw: 7
    trips: [{departure: 2025-06-03 11:00, arrival: 2025-06-03 12:00, energy_kwh: 5, departure_soc: 0.6}]
generators: [{id: biogas, max_kw: 2, cost: 0.2}]
sheddable_loads: [{id: pump, share: 0.25, cost: 0.1, max_kwh: 1.5}]
