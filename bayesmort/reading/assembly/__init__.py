"""From a long table to a panel."""
