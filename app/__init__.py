"""wearout."""
