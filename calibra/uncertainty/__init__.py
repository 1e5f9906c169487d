"""How far a fit can be trusted: the errors of readings, of fitted values and of predictions."""
