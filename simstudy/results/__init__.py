"""Reading, tabulating and ranking results. Nothing here simulates."""
