"""The files of a run folder. Reading one never imports or runs anything that it names."""
