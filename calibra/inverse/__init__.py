"""The inverse problem: parameters, misfit, uncertainty, criteria and diagnosis."""
