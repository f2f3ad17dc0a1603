"""A fitted model: its predictions, its effects and its file."""
