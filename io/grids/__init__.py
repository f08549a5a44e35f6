"""Distribution grids from other tools, as scenarios."""
