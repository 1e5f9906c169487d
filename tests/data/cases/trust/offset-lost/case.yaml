right: validate applies the heights that were fitted with the model.
run:
- calibrate study.yaml --out fit --no-report
- validate study.yaml --model fit/calibrated.inp --out out --no-report
rmse: {pressure: 0.3}
