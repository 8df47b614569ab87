"""What every source of roads shares: profiles, tag rules, polylines and the arrays of streets."""
