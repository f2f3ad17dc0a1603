"""Fetching the files of publishers who offer them openly."""
