format: 1
id: school
load: 1
pv: [8, 5, 0]
batteries: [{capacity_kwh: 6, charge_kw: 3}]
