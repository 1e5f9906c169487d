right: 11:00 AM is taken as a time of day and C is 100.
run: [calibrate study.yaml --out out --no-report]
values:
  roughness: [99, 101]
