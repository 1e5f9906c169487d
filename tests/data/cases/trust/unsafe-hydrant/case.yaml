right: Every recommended test leaves at least 14 m.
run: [sample-plan model.inp --set sample_plan.sensors=2 --out out --no-report]
table:
- {file: hydrants.csv, column: lowest_pressure, of: min, within: [14, 200]}
- {file: hydrants.csv, column: flow, of: min, within: [2.5, 9.9]}
