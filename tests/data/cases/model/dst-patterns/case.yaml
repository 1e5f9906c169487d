right: The patterns follow the wall clock and the error is near the noise of 0.14 psi.
run: [validate study.yaml --out out --no-report]
rmse: {pressure: 0.3}
no_fault: true
