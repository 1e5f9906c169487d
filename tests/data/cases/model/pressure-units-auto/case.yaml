right: The heads are those of EPANET 2.3.
run: [simulate study.yaml --out out --no-report]
table:
- file: nodes.csv
  where: node == 'B'
  column: head
  of: last
  within: [45.64, 45.84]
