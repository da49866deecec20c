"""Install a wheel, an sdist and a git URL, each into an empty environment outside the checkout, and use them."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USE = """
import importlib.resources, sys
from p15models import P15Model, datasets
assert sys.prefix in datasets.__file__, datasets.__file__
assert (importlib.resources.files("p15models") / "py.typed").is_file()
res = P15Model.from_formula("out ~ age; in ~ tenure; recip ~ same_office", datasets.make_firm()).fit()
assert res.converged and "recip.same_office" in res.summary().as_text()
assert datasets.load_sampson().n_nodes == 18
try:
    res.plot_coefs()
except ImportError as error:
    assert "p15models[plot]" in str(error)
else:
    raise AssertionError("the required dependencies brought in matplotlib")
"""


def run(*command: object, cwd: Path) -> None:
    subprocess.run([str(part) for part in command], cwd=cwd, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--quiet", "--outdir", folder / "dist", ROOT, cwd=folder)
        (wheel,), (sdist,) = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
        run(sys.executable, "-m", "twine", "check", "--strict", wheel, sdist, cwd=folder)
        for kind, source in {"wheel": wheel, "sdist": sdist, "git": f"git+{ROOT.as_uri()}"}.items():
            venv.create(folder / kind, with_pip=True)
            python = folder / kind / "bin" / "python"
            run(python, "-m", "pip", "install", "-q", source, cwd=folder)
            run(python, "-W", "error", "-c", USE, cwd=folder)
            print(f"The {kind} installs and fits without a warning.", flush=True)


if __name__ == "__main__":
    main()
