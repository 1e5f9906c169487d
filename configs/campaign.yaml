# A week's field campaign in three metered districts, calibrated on defaults.
# The model and the readings are synthetic, with the marks of field data: demands that differ from
# day to day, loggers at unknown heights, a modulated PRV, gaps, and one throttled valve among many.
network: ../networks/campaign.inp

scenarios:
  week:
    start: 2025-05-05 00:00
    duration: 167:30
    validate_after: 4d    # the last three days test the model, and are not fitted
    balance: true         # each district's demand follows its meters
    observations:
      - {file: ../networks/campaign/pressures.csv, quantity: pressure}
      - {file: ../networks/campaign/flows.csv, quantity: flow}
    boundaries:
      - {file: ../networks/campaign/prv.csv, quantity: pressure}    # drives the PRV

calibrate:
  bands:
    - {quantity: pressure, within: 0.5, share: 0.85}
