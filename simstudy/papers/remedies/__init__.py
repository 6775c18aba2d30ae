"""Our own remedies, and the study that sets them beside Nelson's."""
