"""One small problem for every test of runs, reports and commands, since each new shape compiles anew."""

import json
from pathlib import Path

from qjax.cli import main

PROBLEM = """
format = 1
description = "A warm resonator."

[components.resonator]
type = "mechanical_mode"
frequency = "1 MHz"
quality = 100
occupation = 10
probes = { read = "50 kHz", push = "50 kHz" }

[network]
paths = ["controller -> resonator.push -> dump", "vacuum -> resonator.read -> controller"]

[controller]
modes = 1
passive = true

[cost]
goal = "occupation"
mode = "resonator"

[solver]
starts = 4
"""
NO_GO = Path(__file__).parent.parent / "problems" / "no-go.json"


def write_problem(folder, text=PROBLEM, name="problem.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def qjax_command(*arguments):
    return main([str(argument) for argument in arguments])


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(path.read_text(encoding="utf-8"), parse_constant=refuse)


def edit_json(path, change):
    document = read_json(path)
    change(document)
    path.write_text(json.dumps(document))
