"""From the statistics of a map and of simulations to a posterior."""
