"""Calibration methods, a file each. They see a `Problem`, through a `Search`, and no more."""
