"""The published files, and their simulated stand-ins."""
