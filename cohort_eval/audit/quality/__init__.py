"""Which scans are probably wrong, and why, without a reference."""
