# What commit ecf461d released. Never regenerate this file; see README.md.

# Keywords that no signature shows, with their defaults.
settings:
  runtime: ray
  address: null
  actors: null
  local_solver: auto
  solver: HIGHS
  gap: null
  max_iterations: null
  time_limit: null
  best_effort: false
market options:
  two-settlement: {gap: 0.01, time_limit: 30.0, seed: null}
  parking-lot: {gap: 1.0e-05, time_limit: 30.0, seed: null}
  realtime: {method: fast, max_iterations: null, seed: null}
  aggregator: {method: admm, gap: null, time_limit: null, max_iterations: null, runtime: null, actors: null, address: null, seed: null}
read_series keys:
  unit: null
  timezone: null
  dates: null
  decimal: null
  where: null
  label: null
  cumulative: null
  fill: null
study keys:
  name: null
  scenario: null
  generate: null
  start: null
  end: null
  billing_period: month
  look_ahead: 24h
  sample: null
  method: admm
  seed: null
  sweep: {}
  gap: null
  time_limit: null
  max_iterations: null
  local_solver: auto
  solver: HIGHS
  best_effort: false

# Choices that no signature shows.
methods: [admm, central, alone, uncontrolled]
local solvers: [auto, fast, osqp]
billing periods: [day, week, month, year, study]
examples: [campus, two-settlement, parking-lot, realtime, aggregator]

# The coordinator takes a POST at each.
routes: [/v1/invitation, /v1/join, /v1/answer, /v1/poll]

# The output of surface.py.
surface:
  commonwatt.Battery:
    store: {is: method}
  commonwatt.Battery():
    id: {default: battery}
    capacity_kwh: {required: true}
    charge_kw: {required: true}
    charge_efficiency: {default: 1.0}
    discharge_efficiency: {default: 1.0}
    min_soc: {default: 0.0}
    max_soc: {default: 1.0}
    initial_soc: {default: 0.5}
    final_soc: {default: null}
    wear_cost: {default: 0.0}
    self_discharge_per_hour: {default: 0.0}
    discharge_kw: {default: null}
  commonwatt.Battery.store():
    site: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Building:
    devices: {is: value}
    member: {is: method}
  commonwatt.Building():
    id: {required: true}
    load: {default: 0.0}
    pv: {default: 0.0}
    pv_curtailable: {default: false}
    tariff: {default: {}}
    connection: {default: {}}
    charger_limit_kw: {default: null}
    batteries: {default: []}
    evs: {default: []}
    vehicles: {default: []}
    generators: {default: []}
    sheddable_loads: {default: []}
    parking: {default: null}
  commonwatt.Building.member():
    terms: {passed_by: [position, name], position: 0, required: true}
  commonwatt.CommonwattWarning:
    caught as: {bases: [UserWarning, Warning, Exception, BaseException, object]}
  commonwatt.Community:
    filed: {is: method}
    terms: {is: method}
  commonwatt.Community():
    name: {default: Community}
    currency: {default: EUR}
    horizon: {required: true}
    tariff: {default: {}}
    sharing: {default: {}}
    feeder: {default: {}}
    buildings: {required: true}
  commonwatt.Community.filed():
    roster: {passed_by: [position, name], position: 0, required: true}
    file: {passed_by: [position, name], position: 1, required: true}
  commonwatt.Community.terms(): {}
  commonwatt.Connection: {}
  commonwatt.Connection():
    import_limit_kw: {default: null}
    export_limit_kw: {default: null}
  commonwatt.EV:
    store: {is: method}
  commonwatt.EV():
    id: {required: true}
    arrival: {required: true}
    departure: {required: true}
    energy_kwh: {required: true}
    charge_kw: {required: true}
    discharge_kw: {default: 0.0}
    charge_efficiency: {default: 1.0}
    discharge_efficiency: {default: 1.0}
    max_discharge_kwh: {default: null}
    headroom_kwh: {default: 0.0}
    min_charge_kw: {default: 0.0}
    delivered_kwh: {default: null}
  commonwatt.EV.store():
    site: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Feeder: {}
  commonwatt.Feeder():
    import_limit_kw: {default: null}
    export_limit_kw: {default: null}
    peak_price: {default: 0.0}
    peak_so_far_kw: {default: 0.0}
  commonwatt.Generator:
    store: {is: method}
  commonwatt.Generator():
    id: {required: true}
    max_kw: {required: true}
    cost: {required: true}
    min_kw: {default: 0.0}
  commonwatt.Generator.store():
    site: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Horizon:
    between: {is: method}
    dt: {is: value}
    epoch: {is: method}
    position: {is: method}
    start_epoch: {is: value}
    step_seconds: {is: value}
    steps: {is: value}
    time_at: {is: method}
    times: {is: value}
  commonwatt.Horizon():
    start: {required: true}
    end: {required: true}
    step: {required: true}
    timezone: {required: true}
  commonwatt.Horizon.between():
    start: {passed_by: [position, name], position: 0, required: true}
    end: {passed_by: [position, name], position: 1, required: true}
  commonwatt.Horizon.epoch():
    moment: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Horizon.position():
    moment: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Horizon.time_at():
    position: {passed_by: [position, name], position: 0, required: true}
  commonwatt.InputError:
    caught as: {bases: [ValueError, Exception, BaseException, object]}
  commonwatt.NoPlanError:
    caught as: {bases: [RuntimeError, Exception, BaseException, object]}
  commonwatt.NoPlanError():
    headline: {passed_by: [position, name], position: 0, required: true}
    shortfalls: {passed_by: [position, name], position: 1, default: []}
  commonwatt.Parking:
    rates: {is: method}
  commonwatt.Parking():
    parked: {default: 0.0}
    idle: {default: 0.0}
    charging: {default: 0.0}
    discharging: {default: 0.0}
  commonwatt.Parking.rates():
    horizon: {passed_by: [position, name], position: 0, required: true}
  commonwatt.Result:
    bills: {is: value}
    cost: {is: value}
    devices: {is: value}
    flows: {is: value}
    gap: {is: value}
    iterations: {is: value}
    lower_bound: {is: value}
    prices: {is: value}
    status: {is: value}
    summary: {is: value}
    tables: {is: value}
  commonwatt.Result():
    summary: {passed_by: [position, name], position: 0, required: true}
    tables: {passed_by: [position, name], position: 1, required: true}
  commonwatt.Sharing: {}
  commonwatt.Sharing():
    fee: {default: 0.0}
    rule: {default: mid_market, choices: [mid_market, surplus_ratio, shadow_price, supply_demand_ratio, shapley]}
    no_one_worse_off: {default: true}
  commonwatt.SheddableLoad:
    store: {is: method}
  commonwatt.SheddableLoad():
    id: {required: true}
    cost: {required: true}
    share: {default: 1.0}
    max_kw: {default: null}
    max_kwh: {default: null}
  commonwatt.SheddableLoad.store():
    site: {passed_by: [position, name], position: 0, required: true}
  commonwatt.SolverError:
    caught as: {bases: [RuntimeError, Exception, BaseException, object]}
  commonwatt.Tariff: {}
  commonwatt.Tariff():
    import_price: {default: null}
    export_price: {default: null}
  commonwatt.Trip: {}
  commonwatt.Trip():
    departure: {required: true}
    arrival: {required: true}
    energy_kwh: {required: true}
    departure_soc: {default: 0.0}
  commonwatt.Vehicle:
    store: {is: method}
  commonwatt.Vehicle():
    id: {required: true}
    capacity_kwh: {required: true}
    charge_kw: {required: true}
    charge_efficiency: {default: 1.0}
    discharge_efficiency: {default: 1.0}
    min_soc: {default: 0.0}
    max_soc: {default: 1.0}
    initial_soc: {default: 0.5}
    final_soc: {default: null}
    wear_cost: {default: 0.0}
    self_discharge_per_hour: {default: 0.0}
    discharge_kw: {default: 0.0}
    min_charge_kw: {default: 0.0}
    trips: {default: []}
  commonwatt.Vehicle.store():
    site: {passed_by: [position, name], position: 0, required: true}
  commonwatt.check():
    community: {passed_by: [position, name], position: 0, required: true}
    result: {passed_by: [position, name], position: 1, default: null}
  commonwatt.compare():
    community: {passed_by: [position, name], position: 0, required: true}
    output: {passed_by: [name], default: null}
    format: {passed_by: [name], default: parquet}
    progress: {passed_by: [name], default: false}
  commonwatt.figures():
    source: {passed_by: [position, name], position: 0, required: true}
    buildings: {passed_by: [position, name], position: 1, default: null}
  commonwatt.generate():
    output: {passed_by: [position, name], position: 0, required: true}
    buildings: {passed_by: [position, name], position: 1, default: null}
    seed: {passed_by: [position, name], position: 2, default: null}
    example: {passed_by: [name], default: null}
    parking: {passed_by: [name], default: false}
    mixed_tariffs: {passed_by: [name], default: false}
    form: {passed_by: [name], default: null, choices: [inline, tabular]}
    format: {passed_by: [name], default: null, choices: [parquet, csv]}
  commonwatt.load():
    path: {passed_by: [position, name], position: 0, required: true}
    overrides: {passed_by: [position, name], position: 1, default: null}
  commonwatt.load_market():
    kind: {passed_by: [position, name], position: 0, required: true}
    path: {passed_by: [position, name], position: 1, required: true}
  commonwatt.market():
    kind: {passed_by: [position, name], position: 0, required: true}
    scenario: {passed_by: [position, name], position: 1, required: true}
    output: {passed_by: [position, name], position: 2, default: null}
    format: {passed_by: [name], default: parquet, choices: [parquet, csv]}
  commonwatt.markets.aggregator.scenario.Scenario:
    device_ids: {is: method}
  commonwatt.markets.aggregator.scenario.Scenario():
    name: {default: Aggregator}
    currency: {default: EUR}
    horizon: {required: true}
    seed: {default: 0}
    fleet: {default: []}
    batteries: {default: []}
    markets: {required: true}
    scenarios: {default: {}}
    risk: {default: {}}
    replanning: {default: null}
  commonwatt.markets.aggregator.scenario.Scenario.fleet():
    id: {default: ev}
    capacity_kwh: {required: true}
    charge_kw: {required: true}
    charge_efficiency: {default: 1.0}
    discharge_efficiency: {default: 1.0}
    min_soc: {default: 0.0}
    max_soc: {default: 1.0}
    initial_soc: {default: 0.5}
    final_soc: {default: null}
    wear_cost: {default: 0.0}
    self_discharge_per_hour: {default: 0.0}
    discharge_kw: {default: null}
    vehicles: {required: true}
    battery_cost_per_kwh: {default: 0.0}
    wear_slope: {default: 0.0}
    owner_price: {default: 0.0}
    mobility: {required: true}
  commonwatt.markets.aggregator.scenario.Scenario.fleet.mobility():
    travel_probability: {default: 1.0}
    start_hour: {default: null}
    distance_km: {default: null}
    stay_hours: {default: {0.0: 1.0}}
    speed_kmh: {default: 40.0}
    consumption_kwh_per_km: {default: 0.18}
    visits: {default: null}
    drivers: {default: null}
  commonwatt.markets.aggregator.scenario.Scenario.markets():
    day_ahead: {required: true}
    intraday: {default: null}
    balancing: {default: null}
    imbalance_penalty: {required: true}
    curve_steps: {default: 3}
    price_floor: {default: -0.5}
    price_cap: {default: 4.0}
  commonwatt.markets.aggregator.scenario.Scenario.markets.day_ahead():
    max_kw: {default: null}
    levels: {default: null}
    price: {required: true}
  commonwatt.markets.aggregator.scenario.Scenario.markets.intraday():
    max_kw: {default: null}
    levels: {default: null}
    price: {required: true}
    spread: {default: 0.0}
  commonwatt.markets.aggregator.scenario.Scenario.markets.balancing():
    max_kw: {default: null}
    levels: {default: null}
    up: {default: null}
    down: {default: null}
    price: {default: null}
  commonwatt.markets.aggregator.scenario.Scenario.scenarios():
    drawn: {default: 1000}
    kept: {default: 30}
    history_days: {default: 28}
    lead: {default: 43200s}
    volatility: {default: 1.0}
  commonwatt.markets.aggregator.scenario.Scenario.risk():
    weight: {default: 0.0}
    confidence: {default: 0.9}
    period: {default: hour, choices: [hour, day]}
    frontier: {default: []}
  commonwatt.markets.aggregator.scenario.Scenario.replanning():
    every: {default: 14400s}
  commonwatt.markets.aggregator.scenario.Scenario.device_ids(): {}
  commonwatt.markets.parking_lot.scenario.Scenario:
    reference: {is: value}
  commonwatt.markets.parking_lot.scenario.Scenario():
    name: {default: Parking lot}
    currency: {default: EUR}
    horizon: {required: true}
    prices: {required: true}
    incentive: {default: null}
    microgrid: {required: true}
    lot: {required: true}
    weights: {default: [0.9, 0.7, 0.5, 0.3, 0.1]}
    reference_weight: {default: null}
    fleet_study: {default: null}
    seed: {default: 0}
  commonwatt.markets.parking_lot.scenario.Scenario.prices():
    grid_buy: {required: true}
    grid_sell: {required: true}
    internal_buy: {default: null}
    internal_sell: {default: null}
  commonwatt.markets.parking_lot.scenario.Scenario.incentive():
    grid_demand: {required: true}
    peak_above_kw: {default: null}
    peak_hours: {default: null}
  commonwatt.markets.parking_lot.scenario.Scenario.incentive.peak_hours():
    start: {required: true, also: [from]}
    end: {required: true, also: [to]}
  commonwatt.markets.parking_lot.scenario.Scenario.microgrid():
    id: {default: microgrid}
    load: {default: 0.0}
    pv: {default: 0.0}
    pv_curtailable: {default: false}
    tariff: {default: {}}
    connection: {default: {}}
    charger_limit_kw: {default: null}
    batteries: {default: []}
    evs: {default: []}
    vehicles: {default: []}
    generators: {default: []}
    sheddable_loads: {default: []}
    parking: {default: null}
  commonwatt.markets.parking_lot.scenario.Scenario.lot():
    charge_kw: {default: null}
    discharge_kw: {default: null}
    charge_efficiency: {default: null}
    discharge_efficiency: {default: null}
    min_soc: {default: null}
    max_soc: {default: null}
    target_soc: {default: null}
    wear_cost: {default: null}
    connection: {default: {}}
    cars: {default: []}
    evs: {default: []}
    commuters: {default: null}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.cars():
    charge_kw: {default: null}
    discharge_kw: {default: null}
    charge_efficiency: {default: null}
    discharge_efficiency: {default: null}
    min_soc: {default: null}
    max_soc: {default: null}
    target_soc: {default: null}
    wear_cost: {default: null}
    id: {required: true}
    arrival: {required: true}
    departure: {required: true}
    capacity_kwh: {required: true}
    initial_soc: {default: null}
    start_soc: {default: null}
    distance_km: {default: null}
    range_km: {default: null}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.commuters():
    count: {default: 0}
    models: {required: true}
    arrival: {required: true}
    departure: {required: true}
    distance: {required: true}
    start_soc: {default: [0.6, 0.9]}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.commuters.models():
    capacity_kwh: {required: true}
    range_km: {required: true}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.commuters.arrival():
    mean: {required: true}
    deviation_hours: {required: true}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.commuters.departure():
    mean: {required: true}
    deviation_hours: {required: true}
  commonwatt.markets.parking_lot.scenario.Scenario.lot.commuters.distance():
    median_km: {required: true}
    sigma: {required: true}
  commonwatt.markets.parking_lot.scenario.Scenario.fleet_study():
    sizes: {required: true}
    weight: {default: 0.5}
    draws: {default: 1}
  commonwatt.markets.realtime.Clearing:
    charge_kw: {is: value}
    deviation_kw: {is: value}
    net_kw: {is: value}
    payments: {is: value}
    price: {is: value}
    reduction_kw: {is: value}
    time: {is: value}
  commonwatt.markets.realtime.Clearing():
    time: {passed_by: [position, name], position: 0, required: true}
    price: {passed_by: [position, name], position: 1, required: true}
    charge_kw: {passed_by: [position, name], position: 2, required: true}
    reduction_kw: {passed_by: [position, name], position: 3, required: true}
    payments: {passed_by: [position, name], position: 4, required: true}
    net_kw: {passed_by: [position, name], position: 5, required: true}
    deviation_kw: {passed_by: [position, name], position: 6, required: true}
  commonwatt.markets.realtime.Controller:
    clear: {is: method}
    schedule: {is: value}
  commonwatt.markets.realtime.Controller():
    scenario: {passed_by: [position, name], position: 0, required: true}
    method: {passed_by: [name], default: fast, choices: [fast, genetic]}
    generations: {passed_by: [name], default: null}
  commonwatt.markets.realtime.Controller.clear():
    time: {passed_by: [position, name], position: 0, required: true}
    load_kw: {passed_by: [name], required: true}
    pv_kw: {passed_by: [name], required: true}
    offers: {passed_by: [name], required: true}
  commonwatt.markets.realtime.Offer: {}
  commonwatt.markets.realtime.Offer():
    id: {required: true}
    energy_kwh: {required: true}
    charge_kw: {required: true}
    response_rate: {default: 0.0}
    max_reduction_kw: {default: null}
    arrival: {default: null}
    departure: {default: null}
    ready_by: {default: null}
  commonwatt.markets.realtime.Scenario: {}
  commonwatt.markets.realtime.Scenario():
    name: {default: Real-time charging}
    currency: {default: EUR}
    horizon: {required: true}
    seed: {default: 0}
    tariff: {required: true}
    charging_price: {required: true}
    deviation_price: {required: true}
    places: {default: null}
    response_rate: {default: null}
    schedule: {default: null}
    expected: {required: true}
    actual: {default: null}
    control: {default: {}}
  commonwatt.markets.realtime.Scenario.expected():
    pv: {default: null}
    drivers: {default: []}
    visits: {default: []}
    fleets: {default: []}
    load: {required: true}
    history: {default: null}
    pv_error: {default: 0.2}
    load_error: {default: 0.0}
    error_memory: {default: 7200s}
  commonwatt.markets.realtime.Scenario.expected.drivers():
    id: {required: true}
    arrival: {required: true}
    departure: {required: true}
    charge_kw: {required: true}
    energy_kwh: {default: null}
    capacity_kwh: {default: null}
    arrival_soc: {default: null}
    target_soc: {default: null}
    charge_efficiency: {default: 1.0}
    delivered_kwh: {default: null}
    ready_by: {default: null}
    response_rate: {default: null}
    max_reduction_kw: {default: null}
    changes: {default: []}
  commonwatt.markets.realtime.Scenario.expected.drivers.changes():
    time: {required: true}
    response_rate: {default: null}
    max_reduction_kw: {default: null}
  commonwatt.markets.realtime.Scenario.expected.fleets():
    id: {required: true}
    count: {required: true}
    days: {default: [0, 1, 2, 3, 4, 5, 6]}
    arrival: {required: true}
    arrival_sd: {default: 0s}
    stay: {required: true}
    stay_sd: {default: 0s}
    charge_kw: {required: true}
    capacity_kwh: {required: true}
    arrival_soc: {required: true}
    arrival_soc_sd: {default: 0.0}
    min_soc: {default: 0.0}
    target_soc: {required: true}
    response_rates: {default: []}
  commonwatt.markets.realtime.Scenario.actual():
    pv: {default: null}
    drivers: {default: []}
    visits: {default: []}
    fleets: {default: []}
    load: {default: null}
  commonwatt.markets.realtime.Scenario.actual.drivers():
    id: {required: true}
    arrival: {required: true}
    departure: {required: true}
    charge_kw: {required: true}
    energy_kwh: {default: null}
    capacity_kwh: {default: null}
    arrival_soc: {default: null}
    target_soc: {default: null}
    charge_efficiency: {default: 1.0}
    delivered_kwh: {default: null}
    ready_by: {default: null}
    response_rate: {default: null}
    max_reduction_kw: {default: null}
    changes: {default: []}
  commonwatt.markets.realtime.Scenario.actual.drivers.changes():
    time: {required: true}
    response_rate: {default: null}
    max_reduction_kw: {default: null}
  commonwatt.markets.realtime.Scenario.actual.fleets():
    id: {required: true}
    count: {required: true}
    days: {default: [0, 1, 2, 3, 4, 5, 6]}
    arrival: {required: true}
    arrival_sd: {default: 0s}
    stay: {required: true}
    stay_sd: {default: 0s}
    charge_kw: {required: true}
    capacity_kwh: {required: true}
    arrival_soc: {required: true}
    arrival_soc_sd: {default: 0.0}
    min_soc: {default: 0.0}
    target_soc: {required: true}
    response_rates: {default: []}
  commonwatt.markets.realtime.Scenario.control():
    lookahead: {default: 43200s}
    scenarios: {default: 40}
  commonwatt.markets.realtime.scenario.Scenario:
    itself: {same_as: commonwatt.markets.realtime.Scenario}
  commonwatt.markets.two_settlement.scenario.Scenario: {}
  commonwatt.markets.two_settlement.scenario.Scenario():
    name: {default: Two-settlement market}
    currency: {default: EUR}
    horizon: {required: true}
    day_ahead_price: {required: true}
    real_time_price: {required: true}
    real_time_price_seen: {default: true}
    mismatch_penalty: {required: true}
    curtailment_penalty: {default: 0.0}
    grid: {required: true}
    bid_steps: {default: 1}
    upkeep: {default: {}}
    voluntary_shedding: {default: null}
    involuntary_shedding: {default: null}
    buildings: {required: true}
    load_scaling_factor: {default: null}
    forecast: {default: null}
    history: {default: null}
    seed: {default: 0}
    realised: {default: null}
    references: {default: [mean_forecast, perfect_foresight, separate_bids], choices: [mean_forecast, perfect_foresight, separate_bids]}
    sweeps: {default: {}}
  commonwatt.markets.two_settlement.scenario.Scenario.grid():
    import_limit_kw: {required: true}
    export_limit_kw: {required: true}
  commonwatt.markets.two_settlement.scenario.Scenario.upkeep():
    pv: {default: 0.0}
    battery: {default: 0.0}
    battery_degradation: {default: 0.0}
    charger: {default: 0.0}
  commonwatt.markets.two_settlement.scenario.Scenario.voluntary_shedding():
    cost: {required: true}
    share: {default: 1.0}
  commonwatt.markets.two_settlement.scenario.Scenario.involuntary_shedding():
    cost: {required: true}
    share: {default: 1.0}
  commonwatt.markets.two_settlement.scenario.Scenario.forecast():
    scenarios: {default: 20}
    load_error: {default: 0.0}
    pv_error: {default: 0.0}
    price_error: {default: 0.0}
    hourly_correlation: {default: 0.8}
  commonwatt.markets.two_settlement.scenario.Scenario.history():
    days: {default: 14}
    gate_closure: {default: 720}
    match_weekends: {default: false}
    day_ahead_price_known: {default: true}
  commonwatt.markets.two_settlement.scenario.Scenario.realised():
    dispatch: {default: rolling, choices: [rolling, hindsight]}
    day_ahead_price: {default: null}
    real_time_price: {default: null}
    buildings: {default: []}
  commonwatt.markets.two_settlement.scenario.Scenario.realised.buildings():
    id: {required: true}
    load: {default: null}
    pv: {default: null}
  commonwatt.markets.two_settlement.scenario.Scenario.sweeps():
    curtailment_penalty: {default: []}
    mismatch_penalty: {default: []}
    load_scaling_factor: {default: []}
    gap: {default: 0.05}
  commonwatt.read_result():
    folder: {passed_by: [position, name], position: 0, required: true}
  commonwatt.read_series():
    file: {passed_by: [position, name], position: 0, required: true}
    column: {passed_by: [position, name], position: 1, default: null}
  commonwatt.report():
    source: {passed_by: [position, name], position: 0, required: true}
    output: {passed_by: [position, name], position: 1, default: null}
  commonwatt.settle():
    result: {passed_by: [position, name], position: 0, required: true}
    output: {passed_by: [position, name], position: 1, default: null}
    rule: {passed_by: [name], default: null, choices: [mid_market, surplus_ratio, shadow_price, supply_demand_ratio, shapley]}
    no_one_worse_off: {passed_by: [name], default: null}
    actuals: {passed_by: [name], default: null}
    format: {passed_by: [name], default: parquet, choices: [parquet, csv]}
  commonwatt.solve():
    community: {passed_by: [position, name], position: 0, required: true}
    method: {passed_by: [position, name], position: 1, default: admm}
    output: {passed_by: [name], default: null}
    format: {passed_by: [name], default: parquet}
    progress: {passed_by: [name], default: false}
  commonwatt.study():
    path: {passed_by: [position, name], position: 0, required: true}
    output: {passed_by: [position, name], position: 1, default: null}
    runtime: {passed_by: [name], default: ray}
    address: {passed_by: [name], default: null}
    actors: {passed_by: [name], default: null}
    restart: {passed_by: [name], default: false}
    progress: {passed_by: [name], default: false}
  what check returns:
    faults: {is: value}
    notes: {is: value}
    passed: {is: value}
  what compare returns:
    __getitem__: {is: method}
    baseline_cost: {is: value}
    results: {is: value}
    table: {is: value}
  a shortfall of NoPlanError:
    amount: {is: value}
    building: {is: value}
    device: {is: value}
    reason: {is: value}
    time: {is: value}
    unit: {is: value}
  series from a file in a scenario file:
    file: {required: true}
    unit: {default: null}
    timezone: {default: null}
    dates: {default: null, choices: [day_first, month_first, year_first]}
    decimal: {default: null, choices: [point, comma]}
    where: {default: null}
    column: {default: null}
    label: {default: null, choices: [start, end]}
    cumulative: {default: null}
    fill: {default: null, choices: [zero, previous, linear]}
  time-of-use price in a scenario file:
    bands: {required: true}
    default: {default: null}
  band in a scenario file:
    price: {required: true}
    days: {default: null}
    from: {default: null}
    to: {default: null}
  spot price in a scenario file:
    spot: {required: true}
    factor: {default: 1.0}
    margin: {default: 0.0}
    tax: {default: 0.0}
    vat: {default: 0.0}
  visit table in a scenario file:
    file: {required: true}
    unit: {default: null}
    timezone: {default: null}
    dates: {default: null, choices: [day_first, month_first, year_first]}
    decimal: {default: null, choices: [point, comma]}
    where: {default: null}
    columns: {default: null}
    charge_kw: {default: null}
    discharge_kw: {default: null}
    charge_efficiency: {default: null}
    discharge_efficiency: {default: null}
    max_discharge_kwh: {default: null}
    headroom_kwh: {default: null}
    min_charge_kw: {default: null}
  building tables in a scenario file:
    file: {required: true}
    series: {default: null}
    batteries: {default: null}
    evs: {default: null}
    generators: {default: null}
    sheddable_loads: {default: null}
    defaults: {default: null}
  $ commonwatt: {}
  $ commonwatt solve:
    scenario: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --method: {sets: value, default: admm}
    --runtime: {sets: value, default: ray}
    --address: {sets: value, default: null}
    --actors: {sets: value, default: null}
    --local-solver: {sets: value, default: auto}
    --solver: {sets: value, default: HIGHS}
    --gap: {sets: value, default: null, fractions: true}
    --max-iterations: {sets: value, default: null}
    --time-limit: {sets: value, default: null, fractions: true}
    --best-effort: {sets: true, default: false}
    --format: {sets: value, default: parquet}
  $ commonwatt compare:
    scenario: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --runtime: {sets: value, default: ray}
    --address: {sets: value, default: null}
    --actors: {sets: value, default: null}
    --local-solver: {sets: value, default: auto}
    --solver: {sets: value, default: HIGHS}
    --gap: {sets: value, default: null, fractions: true}
    --max-iterations: {sets: value, default: null}
    --time-limit: {sets: value, default: null, fractions: true}
    --best-effort: {sets: true, default: false}
    --format: {sets: value, default: parquet}
  $ commonwatt check:
    scenario: {position: 0, required: true}
    result: {position: 1, default: null}
  $ commonwatt schema: {}
  $ commonwatt generate:
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --buildings: {sets: value, default: null}
    --seed: {sets: value, default: null}
    --example: {sets: value, default: null}
    --parking: {sets: true, default: false}
    --mixed-tariffs: {sets: true, default: false}
    --form: {sets: value, default: null, choices: [inline, tabular]}
    --format: {sets: value, default: null, choices: [parquet, csv]}
  $ commonwatt read:
    files: {position: 0, required: true, repeats: true}
    --column: {sets: value, default: null}
    --unit: {sets: value, default: null}
    --timezone: {sets: value, default: null}
    --label: {sets: value, default: null, choices: [start, end]}
    --dates: {sets: value, default: null, choices: [day_first, month_first, year_first]}
    --decimal: {sets: value, default: null, choices: [point, comma]}
    --cumulative: {sets: true, default: null}
    --no-cumulative: {sets: false, default: null}
    --fill: {sets: value, default: null, choices: [zero, previous, linear]}
    --where: {sets: value, default: null, repeats: true}
    --columns: {sets: value, default: null, repeats: true}
    --csv: {sets: true, default: false}
  $ commonwatt import: {}
  $ commonwatt import citylearn:
    folder: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
  $ commonwatt report:
    result: {position: 0, required: true}
  $ commonwatt settle:
    result: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --rule: {sets: value, default: null, choices: [mid_market, surplus_ratio, shadow_price, supply_demand_ratio, shapley]}
    --no-one-worse-off: {sets: true, default: null}
    --no-transfers: {sets: false, default: null}
    --actuals: {sets: value, default: null}
    --format: {sets: value, default: parquet, choices: [parquet, csv]}
  $ commonwatt study:
    study: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --runtime: {sets: value, default: ray}
    --address: {sets: value, default: null}
    --actors: {sets: value, default: null}
    --restart: {sets: true, default: false}
  $ commonwatt pilot: {}
  $ commonwatt pilot keygen:
    member: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
  $ commonwatt pilot init:
    cards: {position: 0, required: true, repeats: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --url: {sets: value, default: 'https://127.0.0.1:8443'}
    --minimum: {sets: value, default: 3}
    --after-dropout: {sets: value, default: protect}
  $ commonwatt pilot coordinator:
    scenario: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --pilot: {sets: value, required: true}
    --host: {sets: value, default: 127.0.0.1}
    --port: {sets: value, default: null}
    --wait: {sets: value, default: 600.0, fractions: true}
    --timeout: {sets: value, default: 60.0, fractions: true}
    --gap: {sets: value, default: 0.001, fractions: true}
    --max-iterations: {sets: value, default: null}
    --time-limit: {sets: value, default: null, fractions: true}
    --format: {sets: value, default: parquet}
  $ commonwatt pilot member:
    building: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --roster: {sets: value, required: true}
    --key: {sets: value, required: true}
    --wait: {sets: value, default: 600.0, fractions: true}
    --format: {sets: value, default: parquet}
  $ commonwatt pilot rehearse:
    scenario: {position: 0, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --minimum: {sets: value, default: 3}
    --after-dropout: {sets: value, default: protect}
    --drop: {sets: value, default: null, repeats: true}
    --timeout: {sets: value, default: 30.0, fractions: true}
    --gap: {sets: value, default: 0.001, fractions: true}
    --max-iterations: {sets: value, default: null}
    --time-limit: {sets: value, default: null, fractions: true}
    --format: {sets: value, default: parquet}
  $ commonwatt market:
    kind: {position: 0, required: true, choices: [two-settlement, parking-lot, realtime, aggregator]}
    scenario: {position: 1, required: true}
    --output: {sets: value, required: true, also: [-o]}
    -o: {sets: value, required: true, also: [--output]}
    --method: {sets: value, default: null}
    --gap: {sets: value, default: null, fractions: true}
    --time-limit: {sets: value, default: null, fractions: true}
    --max-iterations: {sets: value, default: null}
    --runtime: {sets: value, default: null, choices: [ray, local]}
    --actors: {sets: value, default: null}
    --address: {sets: value, default: null}
    --seed: {sets: value, default: null}
    --format: {sets: value, default: parquet, choices: [parquet, csv]}
