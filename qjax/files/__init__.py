"""Problems and systems to and from files and other libraries."""

from qjax.files.problems.design import Design, build_design, load_design, load_problem, read_document
from qjax.files.problems.examples import example_text, list_examples
from qjax.files.problems.matrix_form import problem_document
from qjax.files.problems.parameters import set_parameter
from qjax.files.results import load_controller
from qjax.files.systems.libraries.interop import from_control, from_scipy, to_control, to_scipy
from qjax.files.systems.system_files import load_system, save_system

__all__ = [
    "Design",
    "build_design",
    "example_text",
    "from_control",
    "from_scipy",
    "list_examples",
    "load_controller",
    "load_design",
    "load_problem",
    "load_system",
    "problem_document",
    "read_document",
    "save_system",
    "set_parameter",
    "to_control",
    "to_scipy",
]
