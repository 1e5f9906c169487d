"""What else may be wrong: faulty sensors, wrong statuses and leaks."""
