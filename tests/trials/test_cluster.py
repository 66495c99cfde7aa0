"""What a Dask cluster can do wrong, beyond what a real one on loopback is made to do."""

from types import SimpleNamespace

import pytest

from aircomp import InputError
from tests.trials.support import require


@pytest.fixture
def cluster(monkeypatch):
    require("distributed")
    from aircomp.trials import cluster

    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)
    return cluster


def client(threads=1, submit=None):
    return SimpleNamespace(status="running", nthreads=lambda **_: {"a": threads}, submit=submit)


def test_a_cluster_without_workers_is_named(cluster):
    with pytest.raises(InputError, match="has no workers; start `dask worker there`"):
        cluster.Cluster(client(threads=0), "there", 1)


@pytest.mark.parametrize(
    ("error", "raised", "words"),
    [(ImportError("no aircomp"), InputError, "every worker"), (KeyError("x"), KeyError, "x")],
)
def test_a_workers_failure_is_explained_only_if_the_cluster_is_at_fault(
    cluster, error, raised, words
):
    failed = SimpleNamespace(
        status="error", done=lambda: True, exception=lambda _: error, traceback=lambda _: None
    )
    workers = cluster.Cluster(client(submit=lambda *_, **__: failed), "there", 1)
    workers.submit(None)
    with pytest.raises(raised, match=words):
        list(workers.finished())


def test_a_connection_that_breaks_during_a_call_is_a_lost_scheduler(cluster):
    def broken(*_, **__):
        raise ConnectionResetError

    with pytest.raises(InputError, match="lost the Dask scheduler at there"):
        cluster.Cluster(client(submit=broken), "there", 1).submit(None)


def test_a_client_that_has_given_up_is_not_asked(cluster):
    workers = cluster.Cluster(own := client(submit=lambda *_, **__: None), "there", 1)
    own.status = "closed"
    with pytest.raises(InputError, match="lost the Dask scheduler"):
        workers.submit(None)
