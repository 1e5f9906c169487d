"""Results: their tables, how they are written, and how they are shown."""
