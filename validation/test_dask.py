"""A study on Dask workers in processes of their own."""

import os
import signal

from distributed import Client, LocalCluster
from studies.test_studies import SMALL, figures

import sppb


def test_dask_with_an_outside_plugin_and_a_dying_worker(tmp_path):
    options = SMALL | {"design": "pareto", "bandwidth": ["sheather-jones", "auto"], "samples": 200}
    local = sppb.study("asym", **options)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if victims and done > total / 10:
                os.kill(victims.pop(), signal.SIGKILL)

        assert figures(
            sppb.study("asym", scheduler=cluster.scheduler_address, progress=kill_one, **options)
        ) == figures(local)
        assert not victims

        # Each copy of a selector, which travels with the population and the design, notes where it is first used.
        used, places = [], tmp_path / "places"

        def select(problem):
            if not used:
                used.append(True)
                with places.open("a") as file:
                    print(os.getpid(), file=file)
            return 0.0

        sppb.study("asym", executor=client, **options | {"bandwidth": sppb.Selector("noting", select)})
        assert len(pids := places.read_text().split()) == len(set(pids))
        assert str(os.getpid()) not in pids
        assert not any(client.run(lambda dask_worker: "sppb" in str(list(dask_worker.plugins))).values())
