"""Print each dependency at its lower bound, as constraints for pip."""

import re
import tomllib
from pathlib import Path

for requirement in tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]:
    if ">=" in requirement:
        name, version = re.sub(r"\[.*\]", "", requirement).split(">=")
        print(f"{name}=={version}")
