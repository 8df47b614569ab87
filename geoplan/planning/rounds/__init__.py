"""Delivery rounds: the estimate that sites are chosen by, and the routing of one day."""
