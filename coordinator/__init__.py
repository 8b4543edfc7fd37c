"""Who covers what: densities, cells, walls and the vote. A library, not a process."""
