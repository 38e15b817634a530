"""Methods scored against a known truth."""
