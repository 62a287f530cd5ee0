"""Print requirements that pin each library that users install to its lower bound."""

import tomllib
from pathlib import Path

DEVELOPERS_EXTRAS = ("test", "test-more", "lint", "findings", "docs")

if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = list(project["dependencies"])
    for extra, libraries in project["optional-dependencies"].items():
        if extra not in DEVELOPERS_EXTRAS:
            requirements += libraries
    for requirement in requirements:
        print(requirement.replace(">=", "=="))
