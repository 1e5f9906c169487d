"""The inverse problem: parameters, readings, misfit and criteria."""
