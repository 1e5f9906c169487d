"""The model as read-only arrays, its units and topology, and edits to its text."""
