"""What keeps footprints apart: bounds on the other vehicles, and the check of each command."""
