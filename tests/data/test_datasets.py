import json
import resource
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import cfml
from cfml.support.files import claim_folder
from cfml.system.splits import split_indices, split_size
from tests import warned
from tests.helpers import FIXTURES, RELEASE, ROOT, run, run_process, start, wait_until

QUIET = {"generate.verify": 0}
JOB = ["--drops", 900, "--set", "generate.shard_drops=30", "--set", "generate.verify=0"]


@pytest.fixture(scope="module")
def digest(tmp_path_factory):
    return cfml.inspect(cfml.generate(tmp_path_factory.mktemp("whole"), QUIET, drops=900))["digest"]


def test_samples_are_what_the_pipeline_gives(dataset):
    expected = cfml.allocate(cfml.simulate(None, 7))
    assert (cfml.open_dataset(dataset).read([9, 7])["eta"][1] == expected.eta).all()
    with h5py.File(dataset / "shard-000000.h5") as file:
        assert (file["se"][7] == expected.se).all()


def test_labels_are_checked_by_mm_and_seeds_matter(tmp_path):
    first, second = (cfml.inspect(cfml.generate(tmp_path / str(seed), drops=10, seed=seed)) for seed in (0, 1))
    assert first["digest"] != second["digest"]
    assert len(first["verification"]["indices"]) == 5 and 0.999 < first["verification"]["worst_share"] < 1.001


@pytest.mark.parametrize("recipe", sorted((ROOT / "datasets").glob("*.yaml")))
def test_recipes(tmp_path, recipe):
    assert run("generate", "--config", recipe, "--drops", 3, "--out", tmp_path).returncode == 0
    assert json.loads(run("inspect", tmp_path, "--json").stdout)["statuses"] == {"converged": 3}


@pytest.mark.parametrize("drops", [1, 10, 99, 1234])
def test_splits_partition_the_samples(drops):
    parts = [split_indices(split, 0, split_size(split, drops)) for split in ("train", "validation", "test")]
    assert sorted(np.concatenate(parts)) == list(range(drops))


@pytest.mark.parametrize(
    "kill, workers", [(signal.SIGKILL, 1), (signal.SIGINT, 1), pytest.param(signal.SIGKILL, 2, marks=pytest.mark.slow)]
)
def test_a_killed_run_resumes(tmp_path, digest, kill, workers):
    process = start("generate", "--out", tmp_path, "--workers", workers, *JOB)
    wait_until((tmp_path / "shard-000002.json").exists, process)
    process.send_signal(kill)
    errors = process.communicate()[1]
    assert kill == signal.SIGKILL or ("Traceback" not in errors and process.returncode == 130)
    assert not cfml.inspect(tmp_path)["complete"]
    with pytest.raises(cfml.InputError, match="incomplete"):
        cfml.open_dataset(tmp_path)
    finished = (tmp_path / "shard-000002.h5").stat().st_mtime_ns
    assert run("generate", "--out", tmp_path, *JOB).returncode == 0 and cfml.inspect(tmp_path)["digest"] == digest
    assert (tmp_path / "shard-000002.h5").stat().st_mtime_ns == finished


def test_a_full_disk_loses_nothing(tmp_path, digest):
    assert run("generate", "--out", tmp_path, "--shards", 0, *JOB).returncode == 0
    finished = (tmp_path / "shard-000000.h5").stat()
    limit = (finished.st_size // 2,) * 2
    full = run_process(
        "generate", "--out", tmp_path, *JOB, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    assert full.returncode == 2 and "free space" in full.stderr and "Traceback" not in full.stderr
    assert run("generate", "--out", tmp_path, *JOB).returncode == 0 and cfml.inspect(tmp_path)["digest"] == digest
    assert (tmp_path / "shard-000000.h5").stat().st_mtime_ns == finished.st_mtime_ns


def test_shard_ranges_share_a_folder(tmp_path, digest):
    processes = [start("generate", "--out", tmp_path / "new", "--shards", shards, *JOB) for shards in ("0-14", "15-99")]
    assert [process.wait() for process in processes] == [0, 0]
    assert cfml.inspect(tmp_path / "new")["digest"] == digest


@pytest.fixture
def cluster(tmp_path):
    """Starts a scheduler, and then workers, on loopback."""
    contact, servers = tmp_path / "scheduler.json", []
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]

    def serve(*extra):
        kind = ["worker", "--nthreads", "1", "--no-nanny"] if servers else ["scheduler", "--port", "0"]
        servers.append(
            subprocess.Popen([sys.executable, "-m", "dask", *kind, *local, *extra], stderr=subprocess.DEVNULL)
        )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"), servers[0])
        serve.job = ["generate", "--out", tmp_path / "out", "--scheduler", json.loads(contact.read_text())["address"]]
        return servers[-1]

    yield serve
    for server in servers:
        server.kill()
        server.wait()


@pytest.mark.slow
def test_a_cluster_is_waited_for_and_survives_a_dead_worker(tmp_path, digest, cluster):
    cluster()
    process = start(*cluster.job, *JOB)
    assert any("has no workers yet" in line for line in process.stderr)
    doomed, _ = cluster(), cluster()
    wait_until(lambda: len(list(tmp_path.glob("out/shard*.json"))) > 5, process)
    doomed.kill()
    assert not (tmp_path / "out" / "shard-000029.json").exists()  # or its death would come too late to matter
    assert process.wait(300) == 0, process.communicate()
    assert cfml.inspect(tmp_path / "out")["digest"] == digest


@pytest.mark.slow
def test_a_lost_scheduler(cluster):
    scheduler = cluster()
    process = start(*cluster.job, *JOB)
    assert any("has no workers yet" in line for line in process.stderr)
    scheduler.kill()
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == 2 and "was lost" in errors and "Traceback" not in errors


@pytest.mark.slow
def test_a_scheduler_without_cfml(cluster):
    cluster("--preload", "import sys\nsys.modules['cfml'] = None")
    ended = run_process(*cluster.job, *JOB)
    assert ended.returncode == 2 and "scheduler cannot import cfml" in ended.stderr and "Traceback" not in ended.stderr


@pytest.mark.parametrize("damage", [lambda content: content[:5000], lambda content: content[:-1] + b"?"])
def test_damage_is_named_and_repaired(tmp_path, dataset, damage):
    copy = shutil.copytree(dataset, tmp_path / "copy")
    shard = copy / "shard-000000.h5"
    shard.write_bytes(damage(shard.read_bytes()))
    assert cfml.inspect(copy)["damaged"] == [shard.name] and not cfml.inspect(copy)["complete"]
    with pytest.raises(cfml.InputError, match=shard.name):
        cfml.open_dataset(copy).read([0])
    assert cfml.inspect(cfml.generate(copy, QUIET, drops=400))["digest"] == cfml.inspect(dataset)["digest"]


def test_refusals(tmp_path, dataset):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(cfml.InputError, match="something other"):
        cfml.generate(tmp_path, drops=1)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    with pytest.raises(cfml.InputError, match="seed is 0, not 1"):
        cfml.generate(dataset, drops=400, seed=1)
    with pytest.raises(cfml.InputError, match=r"disk has .* free"):
        cfml.generate(tmp_path / "big", "city", drops=10**10)
    with claim_folder(tmp_path / "busy", "dataset"):
        for extra in ([], ["--shards", 0]):
            assert "another run" in run("generate", "--out", tmp_path / "busy", *extra).stderr
    (tmp_path / "manifest.json").write_text('{"format_version": 99}')
    with pytest.raises(cfml.InputError, match="upgrade"):
        cfml.inspect(tmp_path)


@warned.of_no_positions
def test_users_gains_are_each_labelled_once(tmp_path):
    gains = np.stack([cfml.simulate(None, index).gains_db[:6] for index in range(12)])
    assert (cfml.open_dataset(cfml.generate(tmp_path, QUIET, gains=gains)).read(range(12))["gains_db"] == gains).all()
    for how, message in (({"gains": gains, "drops": 13}, "used once"), ({"gains": gains - 1}, "other gains")):
        with pytest.raises(cfml.InputError, match=message):
            cfml.generate(tmp_path, QUIET, **how)


def test_format_1_opens_whole():
    stored = cfml.open_dataset(FIXTURES / "dataset-1")
    samples = stored.read(range(10))
    assert cfml.inspect(stored.path)["complete"]
    assert cfml.simulate(stored.config, 9).gains_db == pytest.approx(samples["gains_db"][9])
    assert cfml.allocate(stored.drops(samples)[9], stored.config, association="search").se == pytest.approx(
        samples["se"][9], abs=0.1
    )


def test_format_2_opens_whole():
    stored = cfml.open_dataset(FIXTURES / "dataset-2")
    samples = stored.read(range(10))
    assert cfml.inspect(stored.path)["complete"] and stored.manifest.map_shape == (8, 9)
    again = cfml.allocate(stored.drops(samples)[9], stored.config)
    assert (
        again.power_mw == pytest.approx(samples["power_mw"][9], abs=1) and (again.places == samples["places"][9]).all()
    )


def test_an_unfinished_dataset_of_the_first_release_is_finished(tmp_path):
    folder = shutil.copytree(FIXTURES / "dataset-1-unfinished", tmp_path / "data")
    before = (folder / "shard-000001.h5").read_bytes()
    assert cfml.inspect(folder)["labelled_by"] == {"0.1.0": [0, 1]}
    config = {"system": {"aps": 3, "users": 4, "clusters": 2}, "generate.shard_drops": 4}
    with pytest.raises(cfml.InputError, match=r"audit\.draws is 1000, not 7"):
        cfml.generate(folder, config | {"audit.draws": 7}, drops=12)
    samples = cfml.open_dataset(cfml.generate(folder, config, drops=12)).read(range(12))
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["labelled_by"] == {"0.1.0": [0, 1], cfml.__version__: [2]}
    assert (folder / "shard-000001.h5").read_bytes() == before and list(samples) == RELEASE["surface"]["samples"]
    assert samples["se"][10] == pytest.approx(cfml.allocate(cfml.simulate(config, 10), config).se)


@warned.of_few_antennas
def test_labels_are_sampled_where_allocate_samples(tmp_path):
    config = QUIET | {"system": {"aps": 4, "users": 6, "ap_antennas": 6, "clusters": [0, 0, 1, 2], "area_m": 300}}
    samples = cfml.open_dataset(cfml.generate(tmp_path, config, drops=8)).read(range(8))
    results = [cfml.allocate(cfml.simulate(config, index), config) for index in range(8)]
    assert 0 < samples["sampled"].mean() < 1 and (samples["sampled"] == [result.sampled for result in results]).all()
    assert (samples["eta"] == [result.eta for result in results]).all()
