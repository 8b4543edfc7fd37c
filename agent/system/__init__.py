"""What an agent asks of its computer: the C compiler, the scheduler and a background thread."""
