"""The programs that a simulation in real time starts as processes."""

AGENT, RIG, WORLD = (f"{__name__}.{module}" for module in ("agent", "rig", "world"))
