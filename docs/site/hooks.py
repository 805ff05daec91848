"""Pages that MkDocs makes as it builds: the front page from the README, and the reference from docstrings."""

import ast
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ["", "synthesis", "quantum", "bench", "youla", "systems", "linalg", "files", "report", "runs"]


def on_config(config):
    pages = [{".".join(filter(None, ("qjax", package))): _page(package)} for package in PACKAGES]
    config.nav.append({"Reference": pages})


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"index.md": readme.replace("](docs/", "](").replace("](LICENSE)", "](licence.md)")}
    pages["licence.md"] = "# Licence\n\n" + (ROOT / "LICENSE").read_text(encoding="utf-8")
    at_the_top = _public_names("")
    for package in PACKAGES:
        module = ".".join(filter(None, ("qjax", package)))
        left_out = at_the_top if package else PACKAGES
        names = [name for name in _public_names(package) if name not in left_out]
        pages[_page(package)] = "\n\n".join([f"# {module}", *(f"::: {module}.{name}" for name in names)])
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))


def _page(package):
    return f"reference/{package or 'qjax'}.md"


def _public_names(package):
    tree = ast.parse((ROOT / "qjax" / package / "__init__.py").read_text(encoding="utf-8"))
    lists = (node for node in tree.body if isinstance(node, ast.Assign) and node.targets[0].id == "__all__")
    return ast.literal_eval(next(lists).value)
