"""Where to put sensors. A plan is a list of rows of a table of sites."""
