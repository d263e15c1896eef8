"""What only some studies have, such as observers or repeated scans: a module per topic."""
