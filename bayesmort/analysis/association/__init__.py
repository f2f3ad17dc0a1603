"""Correlations of excess with what else differs between regions."""
