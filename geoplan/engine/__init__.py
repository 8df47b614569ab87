"""Arrays in; chosen sites and a lower bound out. Private."""
