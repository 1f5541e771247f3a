import pytest

from tests.engine.config.test_config import request


def folder(arguments=""):
    return request(*arguments.split()).folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("", "quick-0b43d8d8"),
        ("array=line sources.count=1 elevations=0.0 snapshots=null", "quick-0b43d8d8"),
        ("experiment=paper_impulsive_10 seed=3 spacing=0.4", "paper_impulsive_10-b4a56ba3"),
        ("experiment=calibration_errors faults.dead=[1]", "calibration_errors-ed34b974"),
        ("dataset=uav_synthetic windows=aligned sector=[-80,80]", "uav_synthetic-bb1e4b52"),
        ("-m seed=0,1", "quick-sweep-e05e4cc9"),
        ("-m experiment=glob(paper_*)", "sweep-ceca1eb9"),
        ("-m noise.probability=0.05,0.1 elements=8,16", "quick-sweep-4422413f"),
        ("-m noise=gaussian,laplace", "quick-sweep-5698b7f3"),
    ],
)
def test_folders_of_the_first_release_keep_their_names(arguments, name):
    assert folder(arguments).parts == ("outputs", name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("", "trials=7 elements=4 estimators=[esprit] cluster=serial seed=0.0"),
        ("", "precision=0.1 timeout_s=5"),
        ("snapshots=10", "snapshots=[20,50]"),
        ("-m sources.count=1,2", "-m sources.count=2,3"),
        ("-m seed=0,1", "-m seed=0,1,2"),
    ],
)
def test_what_only_grows_a_run_keeps_its_folder(first, second):
    assert folder(first) == folder(second)


def test_other_data_gets_another_folder():
    changes = ["", "seed=1", "noise.probability=0.2", "snapshots=10", "sources.count=2"]
    changes += ["-m sources.count=2,3", "-m sources.count=2,3 sources.power_db=3"]
    assert len({folder(change) for change in changes}) == len(changes)
