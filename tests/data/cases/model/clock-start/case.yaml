right: The clocks are aligned and C is 100.
run: [calibrate study.yaml --out out --no-report]
values:
  roughness: [99, 101]
