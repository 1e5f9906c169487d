"""EPANET in memory: steady and extended runs, and their derivatives."""
