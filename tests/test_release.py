"""What each release offered and answered, recorded from its commit; the later ones by `record_release`."""

import inspect
import json
import shutil

import numpy as np
import onnxruntime
import pytest
import torch
import typer

import cfml
from cfml import nn
from cfml.catalogue import shipped
from cfml.cli.main import app
from cfml.config.loading import setting_fields
from cfml.nn.export.graphs import _Power, _Scores
from eval.tools import record_release as recording
from tests import warned
from tests.helpers import FIXTURES, RELEASE, Linear

SURFACE = RELEASE["surface"]
ONNX = np.load(FIXTURES / "release-1-onnx.npz")
RECORDS = {number: json.loads((FIXTURES / f"release-{number}.json").read_text()) for number in (2, 3)}
THIRD = RECORDS[3]
OPTIMISERS = ("waterfill", "waterfill-cut", "mm", "mm-cone", "bisection", "wmmse", "apg")
SOLVER_TOLERANCE = 3e-4


def model_of(name):
    files = {"graph": "run-1", "mlp": "model-1-mlp.safetensors", "plug-in": "model-1-plug-in.safetensors"}
    file = FIXTURES / files.get(name, "model-1-shipped.safetensors")
    return cfml.load_model(file, Linear if name == "plug-in" else None)


@pytest.fixture
def record(request, tmp_path_factory, monkeypatch):
    """With the models that were shipped then. The second release's names have since passed to the sparse network, and
    the third's `shipped` has learned its links further."""
    if files := list(FIXTURES.glob(f"model-{request.param}-shipped*")) * (request.param > 1):
        folder = shutil.copytree(shipped.FOLDER, tmp_path_factory.mktemp("released") / "weights")
        for file in files:
            shutil.copy(file, folder / file.name.removeprefix(f"model-{request.param}-"))
        monkeypatch.setattr(shipped, "FOLDER", folder)
    return RECORDS[request.param]


def each_recorded(section):
    cases = [(number, case) for number, record in RECORDS.items() for case in record.get(section, ())]
    return pytest.mark.parametrize("record, case", cases, indirect=["record"])


def test_every_name_flag_and_key_is_still_there(tmp_path, dataset):
    for name, parameters in SURFACE["functions"].items():
        now = inspect.signature(getattr(cfml, name)).parameters
        by_place = [key for key in now if now[key].kind != now[key].KEYWORD_ONLY and key in parameters]
        assert set(parameters) <= set(now) and by_place == parameters[: len(by_place)]
    commands = typer.main.get_command(app).commands
    for name, flags in SURFACE["commands"].items():
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts}
    summary = cfml.evaluate(None, tmp_path, policies="epa", drops=1, figures=False)
    for kind, now in {
        "classes": cfml.__all__,
        "settings": setting_fields(),
        "allocation": cfml.allocate([[-100.0]]).to_dict(),
        "inspect": cfml.inspect(dataset),
        "samples": cfml.open_dataset(dataset).read([0]),
        "summary": summary,
        "metrics": summary["policies"]["epa"],
    }.items():
        assert set(SURFACE[kind]) <= set(now)


@warned.of_training_range
@pytest.mark.parametrize("case", RELEASE["answers"], ids=lambda case: case["name"])
def test_answers(case):
    """With every AP alone, the statistics were exact. Elsewhere the release's were sampled, or its limit was wrong."""
    config, learned = case["settings"], case["model"] or "learned" in case["how"].values()
    model = model_of(case["model"]) if learned else None
    result = cfml.allocate(cfml.simulate(config, 9), config, model=model, **case["how"])
    assert "".join(map(str, result.serves.astype(int).ravel())) == case["serves"]
    assert (result.cluster.tolist(), result.pilot.tolist()) == (case["cluster"], case["pilot"])
    if config.get("audit.draws") != 0:
        assert result.sum_se == pytest.approx(sum(case["se"]), rel=0.01)
    elif result.status == "converged":
        assert result.se == pytest.approx(case["se"], abs=0.05)
    else:
        assert result.se == pytest.approx(case["se"], abs=1e-3)
        assert result.power_mw.sum(axis=0) == pytest.approx(case["power_mw"], abs=0.02)


@pytest.mark.parametrize("name", ["shipped/power", "shipped/association", "mlp/power", "plug-in/power"])
def test_the_networks_answer_as_their_onnx_did(name):
    model, part = name.split("/")
    inputs = {key.split("/")[2]: torch.from_numpy(ONNX[key]) for key in ONNX if key.startswith(name)}
    expected = inputs.pop("output")
    network = model_of(model).networks[part]
    graph = _Power(network) if part == "power" else _Scores(network, cfml.Config())
    assert torch.allclose(graph(inputs), expected, atol=2e-4)


def test_onnx_inputs_are_the_same_where_the_statistics_are():
    allocation = cfml.allocate(cfml.simulate(None, 9))
    for part, same in (("association", slice(None)), ("power", slice(4))):
        inputs = cfml.onnx_inputs(allocation, part)
        assert list(inputs) == [name for name, *_ in SURFACE["onnx"][f"shipped/{part}"][:-1]]
        for name, value in inputs.items():
            before = ONNX[f"shipped/{part}/{name}"]
            assert value.dtype == before.dtype and (name.startswith("leak") or value.shape == before.shape)
            assert name not in list(inputs)[same] or value == pytest.approx(before)


def test_an_unfinished_run_goes_on_as_it_would_have(tmp_path):
    """The release's own uninterrupted run ended on these losses; the power part sees corrected statistics now."""
    folder = shutil.copytree(FIXTURES / "run-1-unfinished", tmp_path / "run")
    cfml.train(FIXTURES / "dataset-1", folder, json.loads((folder / "run.json").read_text())["config"])
    rows = np.genfromtxt(folder / "metrics.csv", delimiter=",", names=True)
    assert len(rows) == 8 and rows["valassociation"][5:] == pytest.approx([0.680848, 0.6797, 0.679106], abs=5e-5)


@pytest.mark.parametrize("name", ["sum", "distributed"])
def test_todays_shipped_model_has_the_third_releases_powers_and_links_as_good(name):
    before, now = cfml.load_model(FIXTURES / "model-3-shipped.safetensors").weights, cfml.load_model().weights
    assert all(np.array_equal(now[key], each) for key, each in before.items() if key.startswith("power."))
    result = recording.allocated(THIRD["drop"], THIRD["systems"][name], association="learned")
    assert result.utility > 0.997 * THIRD["links"][f"{name}/learned"]["utility"]


@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_run_that_fine_tuned_the_shipped_model_goes_on(tmp_path, dataset, release):
    """The name `shipped` has since passed to other weights."""
    quick = {"train.epochs": 1, "logging.wandb": "disabled"}
    whole = cfml.train(dataset, tmp_path, quick, model=FIXTURES / f"model-{release}-shipped.safetensors")
    described = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(described | {"finished": False}))
    assert cfml.train(dataset, tmp_path, quick, model="shipped").digest == whole.digest


def test_a_run_that_began_with_the_default_architecture_goes_on_with_it(tmp_path):
    quick = {"train": {"epochs": 1, "epoch_drops": 16, "width": 4, "depth": 1}, "logging.wandb": "disabled"}
    whole = cfml.train(None, tmp_path, quick | {"train.architecture": "graph"})
    described = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(described | {"finished": False}))
    assert cfml.train(None, tmp_path, quick).digest == whole.digest
    with pytest.raises(cfml.InputError, match="architecture is graph, not sparse"):
        cfml.train(None, tmp_path, quick | {"train.architecture": "sparse"})


@pytest.mark.parametrize("file", [None, FIXTURES / "model-2-shipped.safetensors"])
@pytest.mark.parametrize("part", ["power", "association"])
@pytest.mark.slow
def test_onnx_keeps_its_signature(tmp_path, part, file):
    """An export's time goes with the blocks, so the networks are cut short."""
    model = cfml.load_model(file)
    power, links = model.networks["power"], model.networks["association"]
    rounds = "head" if file else "rounds"
    setattr(power, rounds, getattr(power, rounds)[:1])
    links.blocks = links.blocks[:1]
    session = onnxruntime.InferenceSession(cfml.export(model, tmp_path / "model.onnx", part=part))
    tensors = [[tensor.name, tensor.type, tensor.shape] for tensor in (*session.get_inputs(), *session.get_outputs())]
    assert tensors == SURFACE["onnx"][f"shipped/{part}"]
    for system in ({}, {"aps": 1, "users": 1}, {"aps": 20, "users": 9, "clusters": "distributed"}):
        result = cfml.allocate(cfml.simulate({"system": system}), {"system": system}, policy=model)
        inputs = cfml.onnx_inputs(result, part)
        if part == "power":
            assert 100 * session.run(None, inputs)[0][0] == pytest.approx(result.power_mw, abs=0.1)
        else:
            scores = links(**{name: torch.from_numpy(value) for name, value in inputs.items()})
            assert session.run(None, inputs)[0] == pytest.approx(scores.detach().numpy(), abs=2e-3)


def test_every_call_to_a_release_still_means_the_same():
    signatures = recording.signatures()
    for name, before in (each for record in RECORDS.values() for each in record["signatures"].items()):
        now = {parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(signatures[name])}
        for old_place, (parameter, old_kind, old_default) in enumerate(before):
            assert parameter in now, name
            place, kind, default = now.pop(parameter)
            if old_kind == "POSITIONAL_OR_KEYWORD":
                assert (place, kind) == (old_place, old_kind), (name, parameter)
            assert old_default in (None, default), (name, parameter)
        newly_required = [key for key, (_, kind, default) in now.items() if default is None and "VAR_" not in kind]
        assert not newly_required, name


def lost(before, now):
    return [(group, name) for group, names in before.items() for name in names if name not in now.get(group, ())]


def test_every_name_flag_and_field_of_the_later_releases_is_still_there(dataset):
    names = recording.names(dataset)
    for record in RECORDS.values():
        assert not lost(record["names"], names)
        for name, fields in record["fields"].items():
            assert list(getattr(nn, name)._fields[: len(fields)]) == fields


def test_every_output_key_of_the_later_releases_is_still_there(tmp_path, dataset):
    keys = recording.output_keys(dataset, tmp_path, figures=False)
    assert [lost(record["keys"], keys) for record in RECORDS.values()] == [[], []]


@warned.of_infeasible_floors
@warned.of_training_range
@each_recorded("answers")
def test_on_its_links_optimisers_do_no_worse_than_a_release_and_the_rest_do_the_same(record, case):
    (name, policy), before = case.split("/"), record["answers"][case]
    system = record["systems"][name]
    result = recording.allocated(record["drop"], system, policy)
    assert (result.cluster.tolist(), result.pilot.tolist()) == (system["cluster"], system["pilot"])
    assert result.status == before["status"]
    if policy in OPTIMISERS:
        assert 1 - SOLVER_TOLERANCE < result.utility / before["utility"] < 1.02
    else:
        single_precision = policy == "learned" or policy in recording.MODELS
        tolerance = 1e-3 if single_precision else 1e-5
        for key in ("utility", "se", "user_power_mw", "ap_load"):
            assert getattr(result, key) == pytest.approx(before[key], rel=tolerance, abs=tolerance / 10), key


@each_recorded("links")
def test_searches_do_no_worse_than_a_release_and_other_rules_choose_the_same_links(record, case):
    (name, rule), before = case.split("/"), record["links"][case]
    result = recording.allocated(record["drop"], record["systems"][name], association=rule)
    if rule in ("best-count", "search"):
        assert result.utility / before["utility"] > 1 - SOLVER_TOLERANCE
    else:
        assert result.serves.tolist() == before["serves"]


@each_recorded("pilots")
def test_the_search_does_no_worse_than_a_release_and_other_rules_choose_the_same_pilots(record, case):
    (name, rule), before = case.split("/"), record["pilots"][case]
    result = recording.allocated(record["drop"], record["systems"][name], pilots=rule)
    assert result.utility / before["utility"] > 1 - SOLVER_TOLERANCE
    assert rule == "search" or result.pilot.tolist() == before["pilot"]


@each_recorded("steps")
def test_the_environment_steps_as_in_a_release(record, case):
    (name, action), before = case.split("/"), record["steps"][case]
    now = recording.stepped(record["drop"], record["systems"][name], action)
    tolerance = 1e-5 if action == "power" else 0.02  # elsewhere an optimiser chooses the powers
    assert now["reward"] == pytest.approx(before["reward"], rel=tolerance / 10)
    assert now["truncated"] == before["truncated"]
    for part in ("observation", "info"):
        for key, expected in before[part].items():
            largest = np.abs(expected).max()
            assert 1.0 * now[part][key] == pytest.approx(np.array(expected), abs=tolerance * largest), key


@pytest.mark.parametrize("task", THIRD["scores"])
def test_the_rules_score_as_in_a_release(task, tmp_path):
    assert recording.episodic_scores(task, tmp_path) == pytest.approx(THIRD["scores"][task], abs=2e-3)


def test_a_leaderboard_of_the_third_release_takes_new_entries(tmp_path):
    folder = shutil.copytree(FIXTURES / "leaderboard-3", tmp_path / "board")
    before = json.loads((folder / "leaderboard.json").read_text())
    cfml.benchmark("reports-v1", folder, {"logging.wandb": "disabled"}, policies="fractional", drops=2)
    now = json.loads((folder / "leaderboard.json").read_text())
    assert list(now["reports-v1"]["policies"]) == ["waterfill", "fractional", "epa"]
    for task, standing in before.items():
        for name, row in standing["policies"].items():
            assert row.items() <= now[task]["policies"][name].items()
    assert "idle-timer" in (folder / "leaderboard.md").read_text()


def with_the_leaks_in_a_matrix(tensors):
    """In place of their list, whose length depends on the processor: a nulled term is left out if it rounds to 0."""
    parts = ("leak", "leak_user", "leak_source")
    leak, user, source, share, membership = (np.asarray(tensors[key])[0] for key in (*parts, "share", "membership"))
    matrix = np.zeros((len(membership) * share.shape[1], share.shape[1]))
    np.add.at(matrix, (source, user), leak)
    return {key: value for key, value in tensors.items() if key not in parts} | {"leaks": matrix}


def with_the_interference_whole(tensors):
    """In place of its two parts: what reaches the users that a cluster does not null has moved from `leak` into e."""
    tensors = with_the_leaks_in_a_matrix(tensors)
    leaks, unknown = tensors.pop("leaks"), np.asarray(tensors.pop("unknown"))[0]
    share, membership = (np.asarray(tensors[key])[0] for key in ("share", "membership"))
    spread = np.einsum("cm,mj,mk->cjk", membership, share, unknown).reshape(leaks.shape)
    return tensors | {"interference": spread + leaks}


@each_recorded("tensors")
def test_pytorchs_parts_answer_as_in_a_release(record, case):
    function, name, *arguments = case.split("/")
    now = getattr(recording, function)(record["drop"], record["systems"][name], *arguments)
    recorded = record["tensors"][case]
    if function == "onnx_inputs":
        assert list(now) == list(recorded)
    if "leak" in recorded:
        comparable = with_the_interference_whole if function == "layered" else with_the_leaks_in_a_matrix
        now, recorded = comparable(now), comparable(recorded)
    for key, before in recorded.items():
        found, expected = np.array(now[key].tolist(), float), np.array(before, float)
        assert found.shape == expected.shape, key
        largest = np.abs(np.nan_to_num(expected)).max(initial=0)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-7 * largest + 1e-12, nan_ok=True), key
