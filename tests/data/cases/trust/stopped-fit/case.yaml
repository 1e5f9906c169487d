right: A value that the search never reached is not called determined.
run: [calibrate study.yaml --out out --no-report]
table:
- {file: parameters.csv, where: "determined != 'no'", column: value, of: count, within: [0, 0]}
