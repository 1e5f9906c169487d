"""Each suite has `PARTS`: functions that take a scratch folder and yield rows of results."""
