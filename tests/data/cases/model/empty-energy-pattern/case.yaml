right: It runs as if the line were not there, with a lowest pressure at N5 of 23.8 m.
run: [simulate model.inp --out out --no-report]
table:
- file: nodes.csv
  where: node == 'N5'
  column: pressure
  of: min
  within: [23.72, 23.82]
