right: It runs with the rule ignored, as in EPANET 2.3, and the tank's head reaches 58.0 m.
run: [simulate study.yaml --out out --no-report]
table:
- file: nodes.csv
  where: node == 'T1'
  column: head
  of: max
  within: [57.95, 58.05]
- file: nodes.csv
  where: node == 'T1'
  column: head
  of: last
  within: [57.95, 58.05]
