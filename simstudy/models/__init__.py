"""Model families: each draws data sets and knows its own θ and control moments."""
