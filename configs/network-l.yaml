# Network L: recover four Hazen-Williams coefficients from five published heads.
# The network and the heads are from H. S. Pizzo's doctoral thesis (Unicamp, 2004).
# The true values are 100, 90, 110 and 120.
network: ../networks/network-l.inp

scenarios:
  published:
    type: steady
    observations:
      - quantity: head
        sigma: 0.01
        values: {3: 95.01, 5: 92.36, 7: 87.02, 9: 87.15, 12: 77.59}
      - quantity: head
        sigma: 0.01
        use: validation
        values: {4: 89.63, 6: 87.88, 8: 87.78, 10: 78.35, 11: 85.37}

parameters:
  - kind: roughness
    select: {ids: [5, 8, 11, 13]}
    group_by: each
    mode: value
    initial: 130
    bounds: [40, 160]
    prior: none

calibrate:
  criteria: walski-good
