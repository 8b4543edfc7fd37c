"""Reads demand from files as people save them. The mathematics is in `densities`."""
