"""Turn run folders into tables, and answer questions about them. Nothing here simulates."""
