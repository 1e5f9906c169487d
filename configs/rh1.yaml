# RH1: recover each pipe's roughness (0.05 mm) from 30 s of head at a node whose valve shuts.
# The network is from D. P. A. B. Cardoso's monograph (UFC, 2021). The traces are synthetic, and
# free of noise. `calibra sensitivity` on this file says which closure determines the values better.
network: ../networks/rh1.inp

scenarios:
  fast: &closure
    type: transient
    duration: 30s
    time_step: 0.1s
    wave_speed: {wall_thickness: 10, material: cast-iron}
    events:
      - {outlet: 3, opening: [[0, 1], [2, 0]]}
    observations:
      - {file: ../networks/traces/rh1-fast.csv, quantity: head, sigma: 0.05}
  slow:
    <<: *closure
    use: validation
    events:
      - {outlet: 3, opening: [[0, 1], [20, 0]]}
    observations:
      - {file: ../networks/traces/rh1-slow.csv, quantity: head, sigma: 0.05}

parameters:
  - {kind: roughness, mode: value, initial: 0.3, bounds: [0.001, 1], prior: none}
