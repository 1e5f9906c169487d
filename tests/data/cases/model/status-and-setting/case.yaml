right: The calibrated file has the valve regulating at 46 m, and reproduces the readings.
run: [calibrate study.yaml --out fit --no-report, validate study.yaml --model fit/calibrated.inp --out
    out --no-report]
rmse: {pressure: 0.3}
