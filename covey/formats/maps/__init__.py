"""Turns the maps that people already have into an outline and obstacles, in metres.

Only `files.py` opens a file. The other modules work on text, bytes and arrays.
"""
