"""Replay the CPU image with no Docker engine: its install steps in an empty folder, then a design.

    python docker/replay.py

The steps are read from the Dockerfile, with its absolute paths moved under that folder. The base image and
the user account need an engine, so this Python and this user stand in for them.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from string import Template

CHECKOUT = Path(__file__).resolve().parent.parent
TRIAL = ("example atom-cavity-h2", "solve atom-cavity-h2.json --out atom --starts 8", "verify atom")


def instructions(dockerfile: Path) -> Iterator[tuple[str, str]]:
    text = re.sub(r"^\s*#.*\n", "", dockerfile.read_text(encoding="utf-8"), flags=re.MULTILINE)
    for line in filter(str.strip, text.replace("\\\n", " ").splitlines()):
        name, arguments = line.split(maxsplit=1)
        yield name, arguments


class Image:
    def __init__(self, root: Path) -> None:
        self.root = self.folder = root
        self.entry_point: list[str] = []
        self.default_arguments: list[str] = []
        (root / "bin").mkdir()
        (root / "bin/python").symlink_to(Path(sys.executable).resolve())
        # Of this environment, keep pip's settings but nothing that could stand in for a missing step.
        self.variables = {
            name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "JAX_"))
        }
        self.variables |= {"PATH": f"{root / 'bin'}:{os.defpath}", "PIP_COMPILE": "false"}

    def apply(self, name: str, arguments: str) -> None:
        arguments = re.sub(r"(^|[\s=])/", lambda match: f"{match[1]}{self.root}/", arguments)
        match name:
            case "FROM" | "USER" | "VOLUME":
                pass
            case "RUN" if arguments.startswith("useradd"):
                pass
            case "RUN":
                self.run(["sh", "-c", arguments])
            case "ARG" | "ENV":
                self.variables |= dict(word.split("=", 1) for word in self._words(arguments))
            case "COPY":
                *sources, target = self._words(arguments)
                for source in sources:
                    _copy(CHECKOUT / source, Path(target, Path(source).name if target.endswith("/") else ""))
            case "WORKDIR":
                self.folder /= arguments
                self.folder.mkdir(parents=True, exist_ok=True)
            case "ENTRYPOINT":
                self.entry_point = json.loads(arguments)
            case "CMD":
                self.default_arguments = json.loads(arguments)
            case _:
                sys.exit(f"The replay does not know the instruction {name}. Add it to Image.apply.")

    def run(self, command: list[str]) -> None:
        print("+", " ".join(" ".join(command).replace(str(self.root), "").split()), flush=True)
        ended = subprocess.run(command, cwd=self.folder, env=self.variables, capture_output=True, text=True)
        if ended.returncode:
            sys.exit(f"{ended.stdout}{ended.stderr}That step ended with status {ended.returncode}.")

    def _words(self, arguments: str) -> list[str]:
        return [Template(word).substitute(self.variables) for word in shlex.split(arguments)]


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(source, target)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="qjax-image-") as root:
        image = Image(Path(root))
        for instruction in instructions(CHECKOUT / "docker/Dockerfile"):
            image.apply(*instruction)
        for arguments in (image.default_arguments, *map(str.split, TRIAL)):
            image.run(image.entry_point + arguments)
    print("The CPU image's steps installed qjax, and it designed and verified a controller.")


if __name__ == "__main__":
    main()
