"""Ways to fit a regression."""
