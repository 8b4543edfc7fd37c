"""One agent as a state machine without I/O. Begin at `AgentCore.tick`."""
