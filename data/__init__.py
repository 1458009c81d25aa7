"""Read files, check records, and hold the example data."""
