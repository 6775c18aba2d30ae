"""From a study to its records: cells, blocks, random streams and workers."""
