"""The binding to EPANET: its library, an open project, and reading a model from it."""
