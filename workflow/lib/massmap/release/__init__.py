"""A data release, in the formats of the Virtual Observatory."""
