"""Running commands, and scratch copies of the repository."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


class Failure(Exception):
    """A check did not pass, or could not be run."""


def expect(condition: object, problem: str) -> None:
    if not condition:
        raise Failure(problem)


def need(program: str, package: str) -> str:
    expect(shutil.which(program), f"{program} is not installed: it is in Debian's {package}")
    return program


def run(*command: object, cwd: Path = ROOT, show: bool = False, status: int | None = 0, **environment: object) -> str:
    """What a command prints, unless that is shown as it comes. It must end with `status`, if one is given."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words,
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        stdout=None if show else subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    printed = done.stdout or ""
    expect(status in (None, done.returncode), f"{shlex.join(words)} ended with {done.returncode}\n{printed[-4000:]}")
    return printed


def copy_of_repository(target: Path) -> Path:
    """The working tree as a clone would have it: with edits and new files, but nothing built."""
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0"):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, target / name)
    return target
