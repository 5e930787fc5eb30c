"""The commands that need no store, and errors in one line."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import shadowlab as sl
from shadowlab.lab.cli import main


def run(command, capsys):
    try:
        status = main(command.split())
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def test_estimate_prints_what_the_library_returns(capsys):
    status, out, _ = run(
        "estimate h2 --encoding bk --method ogm --option prune=false --shots 2e3 --seed 4 --json", capsys
    )
    H = sl.molecule("H2", encoding="bk")
    result = sl.expectation(H, sl.ground_state(H), shots=2000, method="ogm", seed=4, prune=False)
    printed = json.loads(out)
    assert (status, printed["value"], printed["stderr"], printed["shots"]) == (
        0,
        result.value,
        result.stderr,
        2000,
    )


def test_a_saved_plan_is_measured_and_its_shots_are_read(capsys):
    Path("h.txt").write_text("ZZ\n0.5\nXI\n0.25\n")
    status, out, _ = run("plan h.txt --method shadow_grouping --shots 90 -o plan", capsys)
    plan = sl.load("plan")
    assert status == 0 and plan.shots == 90
    assert all(
        f"{count}  {setting}" in out for setting, count in zip(plan.settings, plan.counts, strict=True)
    )
    (data := sl.measure(plan, [1, 0, 0, 0], seed=1)).save("shots")
    assert f"{sl.estimate(data).value:.8g}" in run("estimate shots", capsys)[1]
    assert "holds a Plan, not shots" in run("estimate plan", capsys)[2]
    assert "--shots does not apply" in run("estimate shots --shots 5", capsys)[2]


def test_a_matrix_is_padded_after_its_ground_state_is_found(capsys):
    Path("m.mtx").write_text("%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 7\n2 2 5\n3 3 6\n")
    printed = json.loads(run("estimate m.mtx --method xbm --shots 10 --json", capsys)[1])
    assert (printed["value"], printed["rows"], printed["padded_rows"]) == pytest.approx((5, 3, 4))


def test_methods_lists_all_with_their_options(capsys):
    lines = {line.split()[0]: line for line in run("methods", capsys)[1].splitlines()}
    assert list(lines) == sl.methods() and "prune=true" in lines["ogm"]


def test_a_dry_run_lists_the_points_and_makes_no_store(sweep_file, capsys):
    status, out, _ = run(f"sweep {sweep_file(shots='[10, 20]').name} --dry-run", capsys)
    assert status == 0 and "H2 jw ogm 20" in out and not Path("mlruns").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("swep", "invalid choice"),
        ("sweep absent.toml", "absent.toml: No such file"),
        ("sweep .", "Is a directory"),
        ("sweep bad.toml", "bad.toml, line 3: methods: Unknown method 'ogn'"),
        ("sweep sweep.toml --workers 0", "workers must be at least 1"),
        ("sweep sweep.toml --workers 2 --scheduler 127.0.0.1:1", "not both"),
        ("sweep sweep.toml --store sweep.toml", "must be a folder"),
        ("sweep sweep.toml --store sqlite:///x.db", "MLFLOW_TRACKING_URI"),
        ("report", "There is no store"),
        ("ui --port 70000", "at most 65,535"),
        ("estimate H3O", "Unknown molecule or file 'H3O'"),
        ("estimate H2 --shots many", "invalid number"),
        ("estimate H2 --shots 0", "at least 1"),
        ("estimate H2 --state excited", "Unknown state"),
        ("estimate H2 --backend air", "Unknown back end"),
        ("plan H2 --method ogm --option prune", "NAME=VALUE"),
        ("plan H2 --method ogm --option seed=1", "Unknown option of ogm"),
        ("plan H2 --method aequo", "no plan in advance"),
        ("plan sweep.toml --encoding bk", "--encoding does not apply"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing_behind(command, cause, sweep_file, capsys):
    made = {sweep_file(), sweep_file("bad.toml", methods='"ogn"')}
    status, out, err = run(command, capsys)
    assert (status, out, len(err.splitlines())) == (2, "", 1) and cause in err
    assert set(Path.cwd().iterdir()) == made


def test_a_point_and_the_commands_load_no_heavy_library_early():
    heavy = "{'mlflow', 'seaborn', 'matplotlib', 'pandas', 'papermill', 'distributed', 'qiskit_ibm_runtime'}"
    code = (
        f"import sys, shadowlab.lab.commands, shadowlab.lab.assessment; print({heavy} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_flags_reach_the_options_of_files(tmp_path, capsys):
    import h5py

    with h5py.File(path := tmp_path / "two.hdf5", "w") as file:
        file["small"], file["large"] = "1.0 [Z0]", "1.0 [Z0] +\n0.5 [X2]"
    spin = Path(__file__).parents[1] / "models/chemistry/files/spin-orbitals.fcidump"
    for arguments, qubits in (
        ([str(path), "--dataset", "large"], 3),
        ([str(spin), "--orbitals", "spin"], 6),
        (["H2", "--reduction", "z2", "--sector", "hartree_fock"], 1),
    ):
        assert main(["plan", *arguments, "--method", "ldf", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["num_qubits"] == qubits


H2 = sl.molecule("H2")
NOISY = {"backend": "fake_manila", "seed": 1}


@pytest.mark.parametrize(
    "budget",
    [
        {"precision": 0.01},
        {"shots": 2000, "method": "adaptive"},
        {"shots": 2000, "method": "adaptive_povm"},
        {"shots": 200, "method": "aequo"},
        {"shots": 2000, "method": "ldf", "mitigation": "auto", "backend": "fake_manila"},
    ],
)
def test_the_saved_data_of_a_run_gives_its_estimate(budget, capsys):
    result = sl.expectation(H2, sl.hartree_fock_state(H2), seed=1, **budget)
    sl.save(result.data, "data")
    printed = json.loads(run("estimate data --json", capsys)[1])
    assert (printed["value"], printed["shots"]) == pytest.approx((result.value, result.shots))


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"precision": 0.02}, "high_95"),
        ({"shots": 2000, **NOISY}, "leaves device noise out"),
        ({"shots": 2000, "mitigation": "auto", **NOISY}, "systematic"),
    ],
)
def test_the_shots_of_a_list_give_a_table(options, word, capsys):
    many = sl.expectation({"energy": H2, "first": "IIIZ"}, sl.hartree_fock_state(H2), **options)
    sl.save(many.data, "data")
    status, out, _ = run("estimate data", capsys)
    rows = [line.split()[:2] for line in out.splitlines()[-2:]]
    assert status == 0 and word in out and [name for name, _ in rows] == many.names
    assert [float(value) for _, value in rows] == pytest.approx(many.values)
    printed = json.loads(run("estimate data --json", capsys)[1])["observables"]
    assert [row["stderr"] for row in printed] == pytest.approx(many.stderrs)


@pytest.mark.parametrize(
    "options",
    [{"method": "orbital"}, {"method": "ldf"}, {"method": "pairings", "mitigation": "auto", **NOISY}],
)
def test_the_shots_of_density_matrices_give_them_and_the_energy(options, capsys):
    found = sl.rdms(H2, sl.hartree_fock_state(H2), 2000, **{"seed": 1} | options)
    sl.save(found.data, "data")
    printed = json.loads(run("estimate data --json", capsys)[1])
    assert printed["value"] == pytest.approx(found.energy.value)
    assert np.allclose(printed["two"], found.two)
    entries = [float(line.split()[2]) for line in run("estimate data", capsys)[1].splitlines()[-4:]]
    assert np.allclose(entries, found.one.ravel())


def test_a_saved_hamiltonian_serves_every_command(sweep_file, capsys):
    sl.save(H2, "saved")
    for command in ("estimate", "plan"):
        assert run(f"{command} saved --seed 1", capsys) == run(f"{command} H2 --seed 1", capsys)
    path = sweep_file(molecules='"saved"')
    assert "1 points" in run(f"sweep {path.name} --dry-run", capsys)[1]
    sl.save([H2, H2], "both")
    assert "holds a list, not one observable" in run("plan both", capsys)[2]
