"""Models of expected deaths."""
