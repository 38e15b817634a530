"""The statistics of a map. Each is a module here, and a row of `table.py`."""
