right: The fit finds a speed of 0.95.
run: [calibrate study.yaml --out out --no-report]
values:
  pump_speed: [0.945, 0.955]
rmse: {pressure: 0.1}
