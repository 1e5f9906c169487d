network: model.inp
scenarios:
  day:
    observations:
      - {file: pressures.csv, quantity: pressure}
parameters:
  - {kind: roughness, group_by: diameter}
  - {kind: valve_setting}
