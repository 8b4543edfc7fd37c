"""Campaigns and other tools for developers."""
