"""Single-source capacitated facility location: sites of limited size, and one site for each client."""
