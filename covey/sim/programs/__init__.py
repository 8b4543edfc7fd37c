"""The programs that a simulation in real time starts as processes."""

AGENT, RADIO_GUARDIAN, RIG, WORLD = (
    f"{__name__}.{module}" for module in ("agent", "guardian", "rig", "world")
)
