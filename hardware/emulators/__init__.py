"""Emulated cars, cameras and servers, for rehearsals and tests.

The emulators write and read their wire formats with their own code, so a mistake in an adapter
does not cancel out. They bind to loopback only.
"""

LOOPBACK = "127.0.0.1"
