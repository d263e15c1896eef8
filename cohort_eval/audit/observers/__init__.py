"""How far raters differ, and how a method compares with them."""
