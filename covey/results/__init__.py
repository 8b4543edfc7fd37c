"""The run folder: its trace, its summary and its report."""
