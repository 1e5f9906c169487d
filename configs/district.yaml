# A district of 400 pipes with a pump, a tower and a PRV: three days of logs, three hydrant tests.
# The model and the readings are synthetic. The truth is about C = 88 (cast iron), 116 (ductile) and
# 143 (PVC), demands 1.12 (upper) and 0.93 (lower) times the model's, and a PRV set to 31.2 m.
network: ../networks/district.inp

scenarios:
  logging:
    type: extended
    start: 2025-03-03 00:00
    duration: 3d
    validate_after: 2d        # the third day tests the model, and is not fitted
    observations:
      - {file: ../networks/district/pressures.csv, quantity: pressure, sigma: 0.1}
      - {file: ../networks/district/flows.csv, quantity: flow, sigma: 0.4}
      - {file: ../networks/district/levels.csv, quantity: level, sigma: 0.02}
  hydrant-J64: &hydrant-test
    type: steady
    start: 2025-03-03 00:00
    time: 10:00
    extra_demand: {J64: 8}
    observations: {file: ../networks/district/hydrant-J64.csv, quantity: pressure, sigma: 0.1}
  hydrant-J169:
    <<: *hydrant-test
    extra_demand: {J169: 8}
    observations: {file: ../networks/district/hydrant-J169.csv, quantity: pressure, sigma: 0.1}
  hydrant-J287:
    <<: *hydrant-test
    use: validation
    extra_demand: {J287: 8}
    observations: {file: ../networks/district/hydrant-J287.csv, quantity: pressure, sigma: 0.1}

parameters:
  - {kind: roughness, group_by: tag, mode: value}
  - {kind: demand, group_by: tag}
  - {kind: valve_setting, mode: value}

calibrate:
  criteria:
    preset: walski-good
    bands:
      - {quantity: pressure, within: 0.5, share: 0.85}
      - {quantity: flow, within: 2, share: 0.95}
