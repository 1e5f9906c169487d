right: The logger at 145 is named as an hour ahead, and no fault of the network is.
run: [calibrate study.yaml --out out --no-report]
says: 'at 145 has a clock that is 1h ahead'
table:
- {file: suspects.csv, where: "element == '145' and fault == 'clock' and significant", column: set_aside, of: max, within: [1, 999]}
no_fault: true
