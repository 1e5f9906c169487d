"""Steady and extended runs: scenarios, what they impose, and their health."""
