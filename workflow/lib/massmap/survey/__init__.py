"""The one road from a survey's files to its results: a `Request`, and steps that take it."""
