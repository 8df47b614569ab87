"""What a map of a plan shows, and the forms in which it is drawn."""
