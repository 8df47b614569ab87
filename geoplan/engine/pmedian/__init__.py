"""The p-median (k-median) and uncapacitated facility location problems, by Lagrangian relaxation."""
