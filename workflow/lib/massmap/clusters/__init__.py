"""Finding galaxy clusters, and fitting their masses."""
