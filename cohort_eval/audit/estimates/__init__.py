"""How good each method is over all scans, from the few that have a reference."""
