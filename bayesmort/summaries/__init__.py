"""Sums of predictive draws, and the tables that every prediction has."""
