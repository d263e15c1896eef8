"""How far volumes change between scans of the same anatomy."""
