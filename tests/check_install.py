"""Install the committed source as users do, in new environments outside the checkout.

wheel    build a wheel from the sdist, audit it, put it in dist/ and run the demo from it
git      install from a git URL and run the demo
oldest   run the tests from the wheel in dist/, with the oldest declared dependencies
newest   the same, with the newest ones
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
DIST = ROOT / "dist"
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def new_environment(home, *requirements):
    """A function that runs that environment's Python."""
    venv.create(home, with_pip=True)
    scripts = home / ("Scripts" if os.name == "nt" else "bin")
    variables = ENVIRONMENT | {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}

    def python(*arguments):
        subprocess.run([scripts / "python", *arguments], cwd=home, env=variables, check=True)

    python("-m", "pip", "install", "-q", *requirements)
    return python


def built_wheel():
    tag = f"cp{sys.version_info.major}{sys.version_info.minor}"
    wheels = list(DIST.glob(f"stocsim-*-{tag}-{tag}{getattr(sys, 'abiflags', '')}-*.whl"))
    if not wheels:
        sys.exit(f"dist/ has no wheel for {tag}: run the check 'wheel' first")
    return max(wheels, key=os.path.getmtime)


def check_wheel(scratch):
    source, linux = scratch / "source", sys.platform == "linux"
    subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
    python = new_environment(scratch / "tools", "build", *["auditwheel", "patchelf"] * linux)
    python("-m", "build", "-q", "-o", scratch if linux else DIST, source)
    if linux:
        python("-m", "auditwheel", "repair", "-w", DIST, *scratch.glob("*.whl"))
    new_environment(scratch / "user", built_wheel())(ROOT / "examples" / "demo.py")


def check_git(scratch):
    new_environment(scratch / "user", f"git+{ROOT.as_uri()}")(ROOT / "examples" / "demo.py")


def check_newest(scratch, *pins):
    tools = [*PROJECT["dependency-groups"]["test"], "Cython", "setuptools"]  # for the C API tests
    python = new_environment(scratch / "user", built_wheel(), *tools, *pins)
    python("-c", "import stocsim; stocsim.show_config()")
    python("-m", "pytest", "-q", ROOT / "tests")


def check_oldest(scratch):
    project = PROJECT["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["jit"] + extras["plot"]
    pins = [requirement.replace(">=", "==") for requirement in declared]
    check_newest(scratch, *pins, "pyparsing<3.3")  # later ones warn about that Matplotlib


CHECKS = {"wheel": check_wheel, "git": check_git, "oldest": check_oldest, "newest": check_newest}

if __name__ == "__main__":
    names = sys.argv[1:] or ["wheel", "git"]
    if not set(names) <= set(CHECKS):
        sys.exit(__doc__)
    for name in names:
        print(f"--- {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            CHECKS[name](Path(folder))
