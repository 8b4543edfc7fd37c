"""An agent as a process: the asyncio loop, the planner's thread, and files."""
