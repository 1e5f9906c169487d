right: The fit finds 42 m.
run: [calibrate study.yaml --out out --no-report]
values:
  valve_setting: [41.8, 42.2]
rmse: {pressure: 0.1}
