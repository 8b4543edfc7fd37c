"""The `[hardware]` table."""

from protocol.scenario.fields import Table


class HardwareSettings(Table):
    pass
