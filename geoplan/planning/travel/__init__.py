"""Travel sources: a study's trips, from the roads or from the user's own table."""
