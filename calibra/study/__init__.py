"""The study file: its schema, and the objects that are built from it."""
