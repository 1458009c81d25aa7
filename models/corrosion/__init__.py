"""Models of repeated readings of wall thickness or defect depth."""
