right: The timed controls act on each day of the window and the demand factor is 1.
run: [calibrate study.yaml --out out --no-report]
values:
  demand: [0.98, 1.02]
rmse: {pressure: 0.1}
