"""The programs that a simulation in real time starts as processes."""

AGENT, GUARDIAN, RIG, WORLD = (
    f"{__name__}.{module}" for module in ("agent", "guardian", "rig", "world")
)
