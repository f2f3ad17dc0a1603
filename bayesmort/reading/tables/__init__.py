"""From grids of cells to one long table."""
