"""The request, and the steps that take it. Nothing else sees the whole request."""
