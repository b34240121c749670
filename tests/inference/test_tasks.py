import sys
import threading
import time
import warnings

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.tasks import Task, digest, progress, run, run_tasks, turns

TASKS = {name: {"x": x} for name, x in zip("abc", (1, 2, 4), strict=True)}
calls, interrupt_at = [], []


def inverse(x):
    calls.append(x)
    if x in interrupt_at:
        raise KeyboardInterrupt
    return xr.Dataset({"y": ("n", [1 / x] * 100)})


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    monkeypatch.setattr(turns, "available_cores", lambda: 1)
    calls.clear()
    interrupt_at.clear()


def test_one_failure_is_reported_and_the_rest_go_on(tmp_path):
    results, failures = run_tasks(inverse, {"zero": {"x": 0}} | TASKS, folder=tmp_path)
    assert [float(result.y[0]) for result in results.values()] == [1, 0.5, 0.25]
    assert failures == {"zero": "ZeroDivisionError: division by zero"}
    assert len(list(tmp_path.iterdir())) == 3


def test_an_interrupted_run_resumes(tmp_path):
    interrupt_at.append(4)
    with pytest.raises(KeyboardInterrupt):
        run_tasks(inverse, TASKS, folder=tmp_path)
    interrupt_at.clear()
    results, _ = run_tasks(inverse, TASKS, folder=tmp_path)
    assert calls == [1, 2, 4, 4]
    assert results["b"].y[0] == 0.5


@pytest.mark.parametrize(
    "damage", [lambda b: b[:500], lambda b: b.replace(b"\xe0\x3f", b"\xe1\x3f", 1)]
)
def test_a_damaged_result_is_made_again(tmp_path, damage):
    run_tasks(inverse, {"b": TASKS["b"]}, folder=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    results, _ = run_tasks(inverse, {"b": TASKS["b"]}, folder=tmp_path)
    assert calls == [2, 2]
    assert (results["b"].y == 0.5).all()


def test_the_digest_sees_what_changes_a_fit():
    data = bm.example()
    others = [
        data,
        data.assign(deaths=data.deaths.where(data.age != 3)),
        data.assign_attrs(sex="female"),
        data.assign_coords(year=data.year + 1),
        data.assign_coords(population=list("ABCDE")),
        bm.LeeCarter(),
        bm.LeeCarter(priors={"drift": "Normal(0, 1)"}),
        bm.CBD(),
    ]
    assert len(set(map(digest, others))) == len(others)
    assert digest(bm.example(), bm.LeeCarter()) == digest(data, bm.LeeCarter())


def test_a_folder_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(bm.InputError, match="Cannot write"):
        run_tasks(inverse, TASKS, folder=tmp_path / "file")
    assert not calls


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bm.InputError, match=r"bayesmort\[dask\]"):
        run_tasks(inverse, TASKS, scheduler=object())


def test_a_full_disk_gives_one_message_and_leaves_no_file(tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(bm.InputError, match=r"Cannot write .*: file too large"):
            run_tasks(inverse, TASKS, folder=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def in_notebook(cell):
    space = {"__name__": "__main__", "bm": bm, "threading": threading}
    exec(cell, space)
    return space["Mine"]()


CELL = """
SCALE = 1.0
def helper(x, power=1): return SCALE * x**power
class Mine(bm.LeeCarter):
    def acceptance(self, data): return helper(0.8)
"""


@pytest.mark.parametrize(
    ("old", "new"), [("0.8", "0.9"), ("1.0", "1.1"), ("power=1", "power=2"), ("E * x", "E + x")]
)
def test_the_digest_follows_a_notebooks_class_to_all_that_it_uses(old, new):
    model = in_notebook(CELL)
    assert model.headline  # which is kept on the instance once it is read
    assert digest(model) == digest(in_notebook("\n# A remark." + CELL))
    assert digest(model) != digest(in_notebook(CELL.replace(old, new)))


def test_a_model_whose_state_cannot_be_read_is_never_reused(tmp_path, caplog):
    model = in_notebook(CELL.replace("1.0", "threading.Lock()"))
    results, _ = run_tasks(lambda model: inverse(1), {"a": {"model": model}}, folder=tmp_path)
    assert results and not list(tmp_path.iterdir())
    assert "Its fits are not kept" in caplog.text


def test_tasks_run_side_by_side_and_each_hears_only_its_own_warnings(monkeypatch):
    monkeypatch.setattr(turns, "available_cores", lambda: 4)
    both = threading.Barrier(2, timeout=60)

    def speak(name):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            for _ in range(3):
                with turns.side_by_side():
                    both.wait()
                warnings.warn(name, stacklevel=1)
        return "".join(str(warning.message) for warning in heard)

    filters = list(warnings.filters)
    assert run({n: Task(speak, {"name": n}) for n in "abcd"}) == {n: 3 * n for n in "abcd"}
    assert warnings.filters == filters


def test_an_interruption_stops_the_tasks_beside_it(monkeypatch):
    monkeypatch.setattr(turns, "available_cores", lambda: 4)
    interrupt_at.append(1)

    def long():
        with turns.side_by_side():
            for _ in range(6000):
                time.sleep(0.01)
                turns.stop_if_interrupted()
        calls.append("ran to its end")

    with pytest.raises(KeyboardInterrupt):
        run({"long": Task(long, {}, cost=2), "short": Task(inverse, {"x": 1})})
    assert calls == [1]


def test_the_time_left_is_in_proportion_to_the_cost_left():
    first, second = Task(inverse, {}, cost=1), Task(inverse, {}, cost=5)
    tally = progress.Progress([first, second])
    tally.began -= 120
    tally.end(first)
    assert tally.state == "1 of 2, about 10 minutes left"
