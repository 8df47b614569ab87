"""Sites of limited size, with one site for each client."""
