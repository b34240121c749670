import sys

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference import tasks
from bayesmort.inference.tasks import digest, run_tasks

TASKS = {name: {"x": x} for name, x in zip("abc", (1, 2, 4), strict=True)}
calls, interrupt_at = [], []


def inverse(x):
    calls.append(x)
    if x in interrupt_at:
        raise KeyboardInterrupt
    return xr.Dataset({"y": ("n", [1 / x] * 100)})


@pytest.fixture(autouse=True)
def forget():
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


def test_a_client_without_workers_does_not_wait_for_ever(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(tasks, "WORKER_SECONDS", 0.5)
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        with pytest.raises(bm.InputError, match="no worker"):
            run_tasks(inverse, TASKS, scheduler=client)
        assert client.status == "running"
