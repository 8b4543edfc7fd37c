"""The physical side: pose sources, estimators, links to vehicles, and emulators of them."""
