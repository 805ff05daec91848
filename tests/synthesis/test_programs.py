from qjax._jax import programs


def test_compiled_code_is_kept_up_to_the_bound_and_then_dropped(monkeypatch):
    monkeypatch.setattr(programs, "_functions", [])
    monkeypatch.setattr(programs, "_searches", set())
    traces = []
    function = programs.evictable_jit(lambda x: traces.append(x))
    for search in [*range(programs.MOST_SEARCHES), 0]:
        programs.make_room(search)
        function(1.0)
    assert len(traces) == 1
    programs.make_room("one more")
    function(1.0)
    assert len(traces) == 2
