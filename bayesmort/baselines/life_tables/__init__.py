"""The models that start from a life table."""
