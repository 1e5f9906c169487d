"""The network linearised about a run: the derivatives of heads and flows to its properties."""
