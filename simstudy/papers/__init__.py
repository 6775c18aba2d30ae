"""Published values, and the verdicts on them."""
