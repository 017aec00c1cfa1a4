"""Measure the manual's tables again, and write them into it: python -m eval.tools.tables [PAGE or COMMAND ...]

A table stands between `<!-- measured: COMMAND -->` and `<!-- end -->`, and is what that command prints. Name pages, or
parts of commands, to do only those. CAMPUS, MUNICH and RUNS in the environment name the folders that some need.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from string import Template

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?<=<!-- measured: )([^\n]+) -->\n.*?(?=<!-- end -->)", re.DOTALL)


def printed(command: str) -> str:
    _, *arguments = (Template(word).substitute(os.environ) for word in shlex.split(command))
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, env=one_thread, check=True, stdout=subprocess.PIPE)
    return done.stdout.decode().strip()


def write(page: Path, command: str, text: str) -> None:
    def replaced(block: re.Match[str]) -> str:
        return f"{command} -->\n\n{text}\n\n*Written by `{command}`.*\n\n" if block[1] == command else block[0]

    page.write_text(BLOCK.sub(replaced, page.read_text()))


if __name__ == "__main__":
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        for command in BLOCK.findall(page.read_text()):
            if not sys.argv[1:] or any(word == page.stem or word in command for word in sys.argv[1:] if word):
                print(f"{page.name}: {command}", flush=True)
                write(page, command, printed(command))
