# Synthetic data from `commonwatt generate`: nothing here is measured.
format: 1
name: Synthetic community of 2 (seed 0)
currency: EUR
horizon: {start: '2025-05-13 00:00', end: '2025-05-14 00:00', step: 15min, timezone: Europe/Lisbon}
tariff:
  import_price: {file: rates.parquet, column: import_price}
  export_price: 0.0358
sharing: {fee: 0.05}
buildings: {file: buildings.parquet, series: series.parquet, batteries: batteries.parquet, evs: visits.parquet}
