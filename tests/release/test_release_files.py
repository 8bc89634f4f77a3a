"""The files that a release wrote read the same, and the command writes the same solutions."""

import json
import shutil

import pytest
from release_record import RELEASES, differences, recorded, run_command, seen, solution_file

import lpnet


def each(part):
    return [
        pytest.param(release / "files", name, record, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, record in recorded(release, "files")[part].items()
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("folder", "name", "record"), each("read"))
def test_a_written_model_reads_whole_and_without_a_warning(folder, name, record):
    m = lpnet.read(folder / name)
    assert list(differences(record["model"], seen(m), 0.0)) == []
    res = m.solve()
    assert res.status == record["status"]
    if res.status == "optimal":
        assert res.objective == pytest.approx(record["objective"], rel=1e-7)
    if "answer" in record:
        answer = seen([res.x, [res.dual(row) for row in m.constraints.values()]])
        assert list(differences(record["answer"], answer, 1e-6)) == []


@pytest.mark.parametrize(("folder", "command", "code"), each("commands"))
def test_the_command_writes_the_same_solution(folder, command, code, tmp_path, monkeypatch):
    _, source, *_, output = words = command.split()
    shutil.copy(folder / source, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run_command(*words)[0] == code
    old, new = solution_file(folder / output), solution_file(tmp_path / output)
    assert list(differences(old, new, 1e-6)) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_flags_take_the_same_values(release):
    flags = "--json --relax --verbose --backend dln --method gauss-newton --big-m 1e4 --tol 1e-7"
    solve = "solve", str(release / "files" / "shop.mps")
    code, printed = run_command(*solve, *flags.split(), "--max-iter", "1e3", "--time-limit", "600")
    old, new = solution_file(release / "files" / "shop.json"), json.loads(printed)
    assert code == 0 and set(old) <= set(new)
    assert new["objective"] == pytest.approx(old["objective"])
    code, printed = run_command(*solve, "--json", "--reg", "0.5")
    assert code == 0 and json.loads(printed)["objective"] != pytest.approx(old["objective"])
    assert run_command(*solve, "--max-iter", "0")[0] == 5
    assert run_command(*solve, "--backend", "unknown")[0] == 2
