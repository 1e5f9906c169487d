right: The fit runs every time, and finds the speed factor of 0.98.
run: [calibrate study.yaml --out out --no-report]
values:
  pump_speed: [0.975, 0.985]
rmse: {pressure: 0.05}
