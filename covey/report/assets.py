"""The scripts and styles of the pages."""

from importlib.resources import files


def text(name: str, package: str = "covey.report") -> str:
    return (files(package) / "web" / name).read_text(encoding="utf-8")


def plotly() -> str:
    """plotly.js, from the installed package. It carries its own licence notice."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
