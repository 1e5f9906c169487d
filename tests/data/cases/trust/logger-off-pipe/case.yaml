right: The logger at N4 is named as off its pipe, and no fault of the network is.
run: [calibrate study.yaml --out out --no-report]
table:
- {file: suspects.csv, where: "element == 'N4' and fault == 'dead' and significant", column: set_aside, of: max, within: [1, 999]}
no_fault: true
