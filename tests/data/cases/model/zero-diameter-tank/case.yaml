right: The head rises by 1 m and the readings are met.
run: [calibrate study.yaml --out out --no-report]
rmse: {pressure: 0.05}
