"""From a config to a checked study and its cells, with their limits and their identity."""
