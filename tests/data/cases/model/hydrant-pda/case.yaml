right: The measured flow is drawn in full and C is 100.
run: [calibrate study.yaml --out out --no-report]
values:
  roughness: [99, 101]
