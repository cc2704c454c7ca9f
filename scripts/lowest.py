"""Prints pip constraints that hold each library that parbdg runs on to its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
print("\n".join(project["dependencies"] + extras["mpi"] + extras["plot"]).replace(">=", "=="))
