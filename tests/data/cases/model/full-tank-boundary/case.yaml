right: The correct model scores near the readings' noise of 0.14 psi, as it does with no levels imposed.
run: [validate study.yaml --out out --no-report]
rmse: {pressure: 0.5}
