"""From the records of all sources to returns by day."""
