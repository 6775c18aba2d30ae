"""What every other package uses: errors, input checks, random streams, and small shared types."""
