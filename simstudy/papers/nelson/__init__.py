"""Nelson, "Control Variate Remedies" (1990)."""
