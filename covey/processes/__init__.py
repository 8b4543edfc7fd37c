"""Child processes: starting and ending them, pools of workers, and the guardian's program."""
