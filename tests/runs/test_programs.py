import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import qjax
from qjax._jax.compilation import Effort, Load, Program
from qjax._jax.devices import can_interpret
from qjax.optimize.optimizers import Optimizer, named_optimizer
from qjax.runs import process, programs
from qjax.runs.programs import ProgramStore

SYSTEM = qjax.StateSpace(-1.0, 2.0, 3.0, 0.0)
traced = []


@pytest.fixture(params=[Effort.NONE, Effort.FULL], ids=["interpreted", "compiled"])
def call(request, tmp_path):
    """A call as a new process would make it. Returns whether it had to trace."""

    def run(fixed=1, system=SYSTEM, factor=2.0, folder=tmp_path, version="1"):
        def scaled(fixed, system, factor):
            traced.append(fixed)
            return {"system": jax.tree.map(lambda leaf: factor * leaf, system), "nothing": None}

        store, before = ProgramStore(folder, {"jax": version}), len(traced)
        result = Program(scaled, request.param)(fixed, system, factor, programs=store)
        assert np.array_equal(result["system"].B, factor * np.asarray(system.B)) and result["nothing"] is None
        return len(traced) > before

    return run


def test_new_values_reuse_the_program(call):
    assert call() and not call(system=qjax.StateSpace(-5.0, 6.0, 7.0, 0.0), factor=3.0)


def test_anything_else_that_changes_traces_again(call, monkeypatch):
    assert call()
    assert call(fixed=2) and call(version="2") and call(factor=2)
    assert call(system=qjax.StateSpace(-np.eye(2), np.eye(2), np.eye(2), np.eye(2)))
    assert call(named_optimizer("adam", 0.1)) and call(named_optimizer("adam", 0.2))
    assert not call(named_optimizer("adam", 0.1))
    monkeypatch.setenv("JAX_THREEFRY_PARTITIONABLE", "false")
    assert call()
    monkeypatch.setattr(programs, "_source_digest", lambda: b"edited")
    assert call()
    monkeypatch.setattr(programs, "_processor", lambda: "another")
    assert call()


def test_a_problems_static_fields_are_part_of_the_name(load, tmp_path):
    atom, store = load("atom-cavity-h2"), ProgramStore(tmp_path, {})
    changes = [
        {},
        {"modes": 2},
        {"passive": True},
        {"norm": "hinf"},
        {"feedthrough": "free"},
        {"max_rate": 1.0},
    ]
    program = Program(lambda _, problem: problem.plant.A, Effort.NONE)
    for change in changes:
        store.prepare(program, None, (atom.replace(**change),))
    assert len(list(tmp_path.iterdir())) == len(changes)


def test_an_optimiser_without_a_name_is_never_stored(call, tmp_path):
    optimizer = Optimizer(optax.adam(0.1))
    assert call(optimizer) and call(optimizer) and not any(tmp_path.iterdir())


@pytest.mark.parametrize("kept", [0, 10, -1])
def test_a_damaged_file_is_replaced(call, tmp_path, kept):
    call()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert call() and not call()


def test_a_folder_that_cannot_be_written_costs_only_time(call, problem):
    assert call(folder=problem / "programs") and call(folder=problem / "programs")


def test_what_the_interpreter_gives_up_is_compiled(tmp_path):
    def count(_, steps):
        return jax.lax.fori_loop(0, steps, lambda _, total: total + 1, jnp.zeros((), int))

    program, store = Program(count, Effort.NONE), ProgramStore(tmp_path, {})
    assert program(None, 5, programs=store) == 5 and not list(tmp_path.glob("*executable*"))
    assert program(None, 10**6, programs=store) == 10**6 and list(tmp_path.glob("*executable*"))


def test_no_cache_means_no_stored_programs():
    assert process.prepare_process().folder is not None
    try:
        assert process.prepare_process(cache=False).folder is None
    finally:
        assert process.prepare_process().folder is not None


def test_a_program_that_the_library_has_cached_is_stored_whole(tmp_path):
    def tripled(_, x):
        return 3 * jnp.linalg.inv(x)

    process.prepare_process()
    Program(tripled)(None, np.eye(2))
    for _ in range(2):
        assert Program(tripled)(None, np.eye(2), programs=ProgramStore(tmp_path, {}))[0, 0] == 3


@pytest.mark.parametrize(("is_heavy", "form"), [(False, "listing"), (True, "executable")])
def test_a_heavy_load_is_compiled_where_a_light_one_is_interpreted(tmp_path, is_heavy, form):
    program = Program(
        lambda _, x: x @ x, Effort.NONE, load=lambda heavy: Load(heavy, has_small_matrices=True)
    )
    assert program(is_heavy, np.full((2, 2), 3.0), programs=ProgramStore(tmp_path, {}))[0, 0] == 18
    assert [path.name.split("-")[1] for path in tmp_path.iterdir()] == [
        form if can_interpret() else "executable"
    ]
