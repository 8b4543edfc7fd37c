"""ZeroMQ connections, with their addresses and keys."""
