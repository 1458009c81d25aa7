"""Sample, diagnose, update and store."""
