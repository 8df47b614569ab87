"""The steps from a source of roads to a network, and back."""
