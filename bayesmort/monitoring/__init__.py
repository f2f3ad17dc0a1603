"""Mortality as it happens: late reports, alerts and waves."""
