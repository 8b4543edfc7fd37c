"""The operating system: child processes, their priorities, and the C compiler."""
