"""Files as users save them, turned into strict types."""
