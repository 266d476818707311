"""Run benchmarks and rewrite their sections of the manual.

python benchmarks/record.py speed [NAME ...]       benchmarks/speed_NAME.py -> docs/speed.md
python benchmarks/record.py coverage [NAME ...]    benchmarks/coverage_NAME.py -> docs/coverage.md
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def file_section(page, name, text):
    """Replace the section of one script, or add it at the end."""
    path = HERE.parent / "docs" / f"{page}.md"
    begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"
    before, found, rest = path.read_text().partition(begin)
    gap = "" if found else "\n"
    path.write_text(f"{before}{gap}{begin}{text.strip()}\n{end}{rest.partition(end)[2]}")


if __name__ == "__main__":
    page, *names = sys.argv[1:]
    for name in names or sorted(path.stem.partition("_")[2] for path in HERE.glob(f"{page}_*.py")):
        command = [sys.executable, HERE / f"{page}_{name}.py"]
        text = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        print(text, flush=True)
        file_section(page, name, text)
