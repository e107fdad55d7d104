"""Several methods on one recording, side by side."""
