right: A pump that is on runs at its pattern's speed, and the factor is 1.
run: [calibrate study.yaml --out out --no-report]
values:
  pump_speed: [0.99, 1.01]
rmse: {pressure: 0.05}
