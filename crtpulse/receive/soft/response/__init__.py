"""What the channel adds to a source: its echoes."""
