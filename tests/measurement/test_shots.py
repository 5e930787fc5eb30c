"""The same shots never count twice, however they were copied, and separate runs always count."""

import pickle

import pytest

import shadowlab as sl

H = sl.molecule("H2")


@pytest.mark.parametrize("backend", [None, "aer"])
def test_copies_are_refused_by_every_reader(tmp_path, backend):
    data = sl.measure(sl.plan(H, 200, "shadows", seed=1), sl.hartree_fock_state(H), backend=backend, seed=1)
    data.save(path := tmp_path / "h2.shots")
    for copy in (sl.load(path), pickle.loads(pickle.dumps(data))):
        for read in (sl.estimate, sl.rdms, lambda both: sl.purity(both, [0])):
            with pytest.raises(ValueError, match="given twice"):
                read([sl.load(path), copy])
        with pytest.raises(ValueError, match="given twice"):
            sl.estimate(copy, prior=sl.estimate(data))


def test_the_data_of_several_results_are_read_together():
    first, second = (sl.expectation(H, sl.ground_state(H), 200, "ldf", seed=seed) for seed in (1, 2))
    assert sl.estimate([first.data, second.data]) == sl.estimate(second.data, prior=first)
    with pytest.raises(ValueError, match="given twice"):
        sl.estimate([first.data, first.data])


def test_the_same_seed_gives_the_same_shots():
    plan = sl.plan("Z", 10)
    with pytest.raises(ValueError, match="different seeds"):
        sl.estimate([sl.measure(plan, [0.6, 0.8], seed=1) for _ in range(2)])


@pytest.mark.parametrize("backend", [None, "aer"])
def test_separate_runs_that_agree_all_count(backend):
    plan = sl.plan("Z", 2)
    runs = [sl.measure(plan, [0.6, 0.8], backend=backend, seed=seed) for seed in range(6)]
    assert sl.estimate(runs).shots == 12  # two shots have only four outcomes, so two runs agree


def test_imported_counts_that_agree_count_once_they_are_told_apart():
    plan = sl.Plan.from_bases("Z", {"Z": 10})
    first, second = (sl.import_counts(plan, [{"0": 7, "1": 3}]) for _ in range(2))
    with pytest.raises(ValueError, match="entries in their info"):
        sl.estimate([first, second])
    second.info["day"] = 2
    assert sl.estimate([first, second]).shots == 20
