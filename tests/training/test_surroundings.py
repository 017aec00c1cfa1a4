"""Training among W&B's, SLURM's and Lightning's own habits. Nothing here goes online."""

import sys

import pytest

import cfml
from tests.helpers import script, wandb_records

QUICK = {"train": {"epochs": 2, "epoch_drops": 64, "width": 4, "depth": 1}}
OFF = QUICK | {"logging.wandb": "disabled"}


def logged(records):
    return {item.key or item.nested_key[0] for record in records for item in record.history.item}


@pytest.mark.slow
def test_runs_follow_settings_then_variables_and_the_callers_run_stays_open(tmp_path):
    code = f"""
        import cfml, wandb
        cfml.train(None, "variables", {QUICK})
        own = {{"wandb": "online", "project": "CellFree_MIMO", "entity": "Lab", "name": 7, "group": "G_1"}}
        cfml.train(None, "settings", {QUICK} | {{"logging": own, "logging.tags": "a,B"}})
        with wandb.init(dir="caller", config={{"rate": 1}}) as run:
            cfml.train(None, "inside", {QUICK})
            assert wandb.run is run
            run.log({{"afterwards": 1}})
    """
    variables = {"WANDB_MODE": "offline", "WANDB_PROJECT": "Theirs", "WANDB_NAME": "named", "SLURM_PROCID": "1"}
    ended = script(code, tmp_path, WANDB_BASE_URL="http://127.0.0.1:9", **variables)
    assert ended.returncode == 0 and "WANDB_MODE is offline" in ended.stderr, ended.stderr
    records = {name: list(wandb_records(tmp_path / name)) for name in ("variables", "settings", "caller")}
    first, second = (next(each.run for each in records[name] if each.run.run_id) for name in ("variables", "settings"))
    assert (first.project, first.display_name) == ("Theirs", "named")
    assert (second.project, second.entity, second.display_name) == ("CellFree_MIMO", "Lab", "7")
    assert (second.run_group, list(second.tags)) == ("G_1", ["a", "B"])
    assert "val/loss" in logged(records["variables"]) and {"val/loss", "afterwards"} <= logged(records["caller"])
    assert not (tmp_path / "inside" / "wandb").exists()


@pytest.mark.slow
def test_a_login_to_ones_own_server_counts(tmp_path):
    (tmp_path / "settings").write_text("[default]\nbase_url = http://127.0.0.1:9\n")
    code = """
        import cfml, pathlib
        from cfml.training.tracking import plan
        given = {"logging.wandb": "online"}
        for port in (8, 9):
            pathlib.Path("netrc").write_text(f"machine 127.0.0.1:{port} login user password {'a' * 40}")
            try:
                print(plan(cfml.load_config(given), given, pathlib.Path("run"))["mode"])
            except cfml.InputError as error:
                print(error)
    """
    refusal, mode = script(code, tmp_path).stdout.splitlines()
    assert "wandb login" in refusal and mode == "online"


def test_devices_that_are_not_there_leave_the_folder_free(tmp_path, monkeypatch):
    with pytest.raises(cfml.InputError, match="GPUs"):
        cfml.train(None, tmp_path / "run", OFF | {"train.accelerator": "gpu", "train.devices": 99})
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    with pytest.raises(cfml.InputError, match="notebook"):
        cfml.train(None, tmp_path / "run", OFF | {"train.devices": 2})
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_ddp_names_a_loss_that_is_not_finite_and_a_missing_guard(tmp_path):
    code = f"""
        import cfml, os, torch

        class Broken(cfml.nn.Network):
            def __init__(self):
                super().__init__()
                self.scale = torch.nn.Parameter(torch.ones(()))

            def forward(self, drops):
                second = torch.distributed.is_initialized() and torch.distributed.get_rank() == 1
                return drops["serves"] * self.scale * (torch.nan if second else 1)

        def attempt(folder):
            try:
                cfml.train(None, folder, {OFF} | {{"train.devices": 2}}, network=Broken)
            except cfml.InputError as error:
                print(error)

        if __name__ == "__main__":
            attempt("guarded")
            os.environ["UNGUARDED"] = "yes"
        if "UNGUARDED" in os.environ:
            attempt("unguarded")
    """
    ended = script(code, tmp_path)
    assert "the loss is not finite" in ended.stdout and "__main__" in ended.stdout, ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.mark.slow
def test_signals_in_python(tmp_path):
    code = f"""
        import cfml, signal
        try:
            cfml.train(None, "run", {OFF}, progress=lambda *_: signal.raise_signal(signal.SIGINT))
        except KeyboardInterrupt:
            print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        cfml.train(None, "run", {OFF}, progress=lambda *_: signal.raise_signal(signal.SIGTERM))
    """
    ended = script(code, tmp_path)
    assert (ended.stdout, ended.returncode) == ("True\n", 143), ended.stderr


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_loaders_workers_need_no_fork(tmp_path, method):
    """The script has no main guard, and its precoder lives in it."""
    code = f"""
        import cfml, multiprocessing, os, pathlib
        multiprocessing.set_start_method("{method}")
        parent = os.getpid()

        def beams(estimates):
            if os.getpid() != parent:
                pathlib.Path(f"worker-{{os.getpid()}}").touch()
                if os.path.exists("refuse"):
                    raise cfml.InputError("no beams today")
            return estimates

        small = {OFF} | {{"system": {{"aps": 2, "users": 2, "clusters": 1}}, "statistics.draws": 20, "audit.draws": 0}}
        small["train"] |= {{"workers": 1, "epoch_drops": 8, "batch_size": 4}}
        cfml.train(None, "run", small, precoder=beams)
        print(len(list(pathlib.Path().glob("worker-*"))))
        pathlib.Path("refuse").touch()
        try:
            cfml.train(None, "refused", small, precoder=beams)
        except cfml.InputError as error:
            print(error)
    """
    ended = script(code, tmp_path)
    assert ended.stdout.splitlines()[:1] == ["1"], ended.stderr
    assert "no beams today" in ended.stdout.splitlines()[1] and "Traceback" not in ended.stdout + ended.stderr


@pytest.mark.slow
def test_an_offline_run_that_is_moved_still_has_its_model(tmp_path, dataset):
    assert script(f"import cfml; cfml.train({str(dataset)!r}, 'run', {QUICK})", tmp_path).returncode == 0
    moved = (tmp_path / "run").rename(tmp_path / "laptop")
    files = next(moved.glob("wandb/offline-run-*")) / "files"
    announced = {file.path for record in wandb_records(moved) for file in record.files.files}
    assert announced >= {"model.safetensors", "dataset-0-manifest.json"}
    assert (files / "model.safetensors").read_bytes() == (moved / "model.safetensors").read_bytes()
    assert (files / "dataset-0-manifest.json").read_bytes() == (dataset / "manifest.json").read_bytes()
