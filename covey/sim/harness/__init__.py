"""The fault harness: what goes wrong, who watches for harm, and campaigns of both."""
