"""Print pip constraints that hold each runtime dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

RUNTIME_EXTRAS = ("plot", "datasets", "files", "graphs", "dask", "fast")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for extra in RUNTIME_EXTRAS for line in project["optional-dependencies"][extra]]
for requirement in dict.fromkeys(project["dependencies"] + extras):
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
