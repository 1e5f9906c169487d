right: The meter is said to be reversed, and no leak is named.
run: [calibrate study.yaml --out out --no-report]
says: is reversed
no_fault: true
