"""Reads files as people save them: maps, tables of events, and rasters."""
