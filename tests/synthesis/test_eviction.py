from qjax.synthesis import eviction


def test_compiled_code_is_kept_up_to_the_bound_and_then_dropped(monkeypatch):
    monkeypatch.setattr(eviction, "_functions", [])
    monkeypatch.setattr(eviction, "_searches", set())
    traces = []
    function = eviction.evictable_jit(lambda x: traces.append(x))
    for search in [*range(eviction.MOST_SEARCHES), 0]:
        eviction.make_room(search)
        function(1.0)
    assert len(traces) == 1
    eviction.make_room("one more")
    function(1.0)
    assert len(traces) == 2
