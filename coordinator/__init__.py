"""Who covers what: densities, cells, the vote and membership. A library, not a process."""
