import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprem as jp
from jaxprem.sweeps._checkpoint import Checkpoint

MODEL = jp.credibility.Model(1, 0.5, 2, periods=3)
VALUES = {"between": [0.5, 1, -1], "within": [1, 2, 3]}


def run(folder, fn=jp.credibility.solve, model=MODEL, values=VALUES, chunk=2):
    return jp.sweep(fn, model, values, chunk=chunk, checkpoint=folder)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    save = Checkpoint.save

    def interrupted(self, index, arrays):
        if index == 2:
            raise KeyboardInterrupt
        save(self, index, arrays)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path)
    before = stamps(tmp_path)
    assert len(before) == 3
    assert_array_equal(run(tmp_path, chunk=None).values.weights, run(None).values.weights)
    assert before.items() <= stamps(tmp_path).items()


def test_damaged_chunks_are_recomputed(tmp_path):
    expected = run(tmp_path)
    chunks = sorted(tmp_path.glob("*.npz"))
    whole = [path.read_bytes() for path in chunks]
    chunks[0].write_bytes(whole[0][:100])
    chunks[1].write_bytes(whole[1][:200] + b"\xff" * 8 + whole[1][208:])
    chunks[2].write_bytes(whole[3])
    chunks[4].write_bytes(b"")
    assert_array_equal(run(tmp_path).values.weights, expected.values.weights)


def other_target(model):
    return jp.credibility.solve(model, "anticipation")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": jp.credibility.Model(2, 0.5, 2, 3)}, "differs in mean"),
        ({"model": jp.credibility.Model(1, 0.5, 2, 3, history=1)}, "other results"),
        ({"values": VALUES | {"within": [1, 2, 4]}}, "differs in axes"),
        ({"fn": other_target}, "other results"),
        ({"fn": lambda model: model.mean}, "returns something else"),
    ],
)
def test_another_sweeps_folder_is_refused_and_left_alone(tmp_path, change, message):
    run(tmp_path)
    before = stamps(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(tmp_path, **change)
    assert stamps(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "no sweep.json"),
        ("sweep.json", "[", "damaged"),
        ("sweep.json", json.dumps({"format": 2}), "newer jaxprem"),
    ],
)
def test_foreign_folders(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        run(tmp_path)


def test_files_that_a_system_leaves_behind_do_no_harm(tmp_path):
    strays = [".DS_Store", "._sweep.json", "Thumbs.db", "desktop.ini"]
    for name in strays:
        (tmp_path / name).write_bytes(b"\0\1")
    assert_array_equal(run(tmp_path).values.weights, run(None).values.weights)
    (tmp_path / "notes.txt").write_text("mine")
    before = stamps(tmp_path)
    assert_array_equal(run(tmp_path).values.weights, run(None).values.weights)
    assert stamps(tmp_path) == before


def test_new_data_is_refused_though_it_moves_one_scenario_only(tmp_path):
    def counting(claims):
        return lambda model: (claims > model.between).sum()

    values, claims = {"between": np.arange(40.0)}, np.linspace(0.5, 39.5, 4000)
    first = run(tmp_path, counting(claims), values=values, chunk=1)
    again = run(tmp_path, counting(claims.copy()), values=values, chunk=1)
    assert_array_equal(first.values, again.values)
    with pytest.raises(ValueError, match="holds other data"):
        run(tmp_path, counting(np.append(claims[1:], 1.5)), values=values, chunk=1)


def test_another_functions_results_are_refused_after_an_upgrade(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "copy")
    with pytest.raises(ValueError, match="gives other results"):
        run(folder, other_target)


def test_format_1_still_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "copy")
    before = stamps(folder)
    result = run(folder)
    assert stamps(folder) == before
    assert_allclose(result.values.risk[0, 1], jp.credibility.solve(MODEL).risk)
    assert np.isnan(result.values.risk[2]).all()
