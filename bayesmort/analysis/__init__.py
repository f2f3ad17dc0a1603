"""Summaries of predictive draws."""
