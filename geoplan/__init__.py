"""Choose warehouse sites on a city's real roads."""
