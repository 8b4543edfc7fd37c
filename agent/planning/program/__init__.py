"""The paper's planning problems, (10), (25) and (30), and their solution by IPOPT."""
