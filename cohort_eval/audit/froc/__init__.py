"""Detection at each confidence."""
