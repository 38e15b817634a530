"""The config, and what it asks of each job."""
