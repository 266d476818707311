"""Install from a wheel, an sdist and a git URL, each in a new environment, and run the demo.

It builds the package three times, so it is `make check-install`, not part of `make test`.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd):
    subprocess.run(command, cwd=cwd, env=ENVIRONMENT, check=True)


def python_with(requirement, home):
    venv.create(home, with_pip=True)
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    run(python, "-m", "pip", "install", "-q", requirement, cwd=home)
    return python


def main(kinds):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run("git", "clone", "-q", ROOT, "source", cwd=scratch)
        builder = python_with("build", scratch / "builder")
        formats = [] if "wheel" in kinds else ["--sdist"]  # the wheel is made from the sdist
        run(builder, "-m", "build", "-q", *formats, "-o", "dist", "source", cwd=scratch)
        for kind in kinds:
            pattern = {"wheel": "dist/*.whl", "sdist": "dist/*.tar.gz"}.get(kind)
            source = next(scratch.glob(pattern)) if pattern else f"git+{ROOT.as_uri()}"
            print(f"--- {kind}", flush=True)
            run(python_with(source, scratch / kind), ROOT / "examples" / "demo.py", cwd=scratch)


if __name__ == "__main__":
    main(sys.argv[1:] or ["wheel", "sdist", "git"])
