"""What agents say and write down: messages, their transport, and the log."""
