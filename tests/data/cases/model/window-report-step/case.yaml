right: The correct model scores about 0, as it does over the whole period.
run: [validate study.yaml --out out --no-report]
rmse: {pressure: 0.02, level: 0.02}
