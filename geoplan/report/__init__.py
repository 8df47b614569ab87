"""A plan in; maps, tables, charts and files out. Private."""
