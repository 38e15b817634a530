"""The objects that every stage passes on, and the errors and findings that any may give."""
