"""The programs that covey starts as processes of their own."""
