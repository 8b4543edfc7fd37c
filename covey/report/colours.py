"""One set of colours for the pages, the figures and the video."""

from covey.common.colours import GREY as GREY
from covey.common.colours import OBSTACLE as OBSTACLE
from covey.common.colours import agent_colours as agent_colours

INK, FAINT = "#1c2430", "#d5dae1"
GOOD, WARNING, BAD, ACCENT = "#2e8b57", "#e69f00", "#c62828", "#1f6fb5"
DEMAND = "#7a5fc0"
