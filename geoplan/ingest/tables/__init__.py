"""Read demand and site tables from files or frames into validated rows with WGS 84 coordinates.

`sources.open_table` gives a raw `Table`, which `records` validates.
"""
