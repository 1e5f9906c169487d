right: check says that the timed controls end on the first day of the scenario.
run: [check study.yaml --out out]
says: timed controls end at 15:00
