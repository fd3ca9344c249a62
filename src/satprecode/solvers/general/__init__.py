"""The solver for any criterion and any terminal, on clusters and fleets."""
