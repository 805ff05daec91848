from qjax._jax import compilation


def test_compiled_code_is_kept_up_to_the_bound_and_then_dropped(monkeypatch):
    monkeypatch.setattr(compilation, "_evictions", [])
    monkeypatch.setattr(compilation, "_searches", set())
    traces = []
    function = compilation.evictable_jit(lambda x: traces.append(x))
    for search in [*range(compilation.MOST_SEARCHES), 0]:
        compilation.make_room(search)
        function(1.0)
    assert len(traces) == 1
    compilation.make_room("one more")
    function(1.0)
    assert len(traces) == 2
