"""Statistics and findings, with no drawing."""
