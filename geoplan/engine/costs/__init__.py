"""What it costs each site to serve each client, from a matrix or from searches on the roads."""
