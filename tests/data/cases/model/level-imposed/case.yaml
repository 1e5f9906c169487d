right: The pump switches where the level turns and C is 100.
run: [calibrate study.yaml --out out --no-report]
values:
  roughness: [97, 103]
