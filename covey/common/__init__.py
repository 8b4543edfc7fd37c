"""What every package needs: errors, array types, text files and the loading of users' code."""
