"""The rules, the figures, `cfml play`, and the benchmark's tasks that have episodes."""

import json

import numpy as np
import pytest

import cfml
from cfml import nn
from cfml.episodes.core import Episodes
from cfml.episodes.opening import open_worlds
from cfml.episodes.playing import files_of, play, steps_of
from cfml.episodes.rules import EPISODE_RULES
from cfml.episodes.tuning import tune
from cfml.evaluation.tasks import EPISODIC, open_task
from cfml.support import compiling
from tests import warned
from tests.helpers import ROOT, run, script, wandb_records

OFF = {"logging.wandb": "disabled"}
SMALL = {"system": {"aps": 3, "users": 4, "clusters": "distributed", "area_m": 500}, "episode.steps": 12}


def serve_all(observation):
    return np.ones(observation["links"].size + len(observation["awake"]))


def steps(rule, parameters, config, gains_db):
    worlds = open_worlds(config, gains_db)
    return list(steps_of(EPISODE_RULES[rule](worlds.config, parameters), Episodes(worlds), [0]))


def test_a_single_queue_has_the_delay_of_its_closed_form(tmp_path):
    """Poisson files that take s = 3 steps, at a load of ρ = 0.6, wait ρ·s/(2·(1 − ρ)) and are then served."""
    episode = {"steps": 6000, "step_s": 0.01, "traffic": "files", "file_mbit": 27, "files_per_s": 20}
    row = cfml.play(tmp_path, {"episode": episode}, gains_db=[[-70.0]], policies="epa", episodes=4)["policies"]["epa"]
    assert row["delay_s"] == pytest.approx(0.01 * (3 + 0.6 * 3 / (2 * 0.4)), rel=0.05)
    assert row["sum_se"] == pytest.approx(0.6 * 9, rel=0.04)


def test_an_unfinished_file_counts_with_what_it_has_had():
    config = cfml.load_config({"episode": {"step_s": 1, "file_mbit": 150}})
    files = files_of(np.array([3e8, 0, 1.5e8]), np.array([1e8, 1e8, 0.5e8]), np.array([1, 1, 0.5]), config)
    assert files.delay_s.tolist() == [1.5, 3, 1] and files.is_finished.tolist() == [True, False, False]
    assert files.throughput_mbps == pytest.approx([100, 100 / 3, 0])


def test_the_wait_for_compiled_code_is_no_part_of_a_steps_time(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(compiling, "perf_counter", lambda: now[0])
    monkeypatch.setattr(compiling, "_waited_s", 0.0)

    def spend(seconds):
        now[0] += seconds

    def agent(observation):
        compiling._compile_alone(spend, tmp_path, "solver", 60)
        spend(2)
        return serve_all(observation)

    rows = cfml.play(tmp_path / "report", SMALL, policies={"mine": (agent, "links")}, episodes=1)["policies"]
    assert rows["mine"]["seconds"] == 2


def test_a_handover_needs_its_margin_for_its_time():
    lead_db = np.array([-5, 2, 2, 2, 4, 4, 0, 4, 4, 4, 4])
    gains_db = np.stack([np.full(11, -100), -100 + lead_db], axis=1)[:, None]
    rule = {"users": 1, "relative": 0, "memory": 0, "hysteresis_db": 3, "trigger_steps": 2}
    assert [int(step.serves[0, 0].argmax()) for step in steps("hysteresis", rule, None, gains_db)] == [0] * 9 + [1] * 2


def test_proportional_fair_gives_a_weak_user_more_than_the_sum_does():
    gains_db = [[-100.0, -122.0]]
    fair = np.mean(
        [step.se[0] for step in steps("proportional-fair", {}, {"episode.steps": 150}, gains_db)[50:]], axis=0
    )
    assert fair == pytest.approx(cfml.allocate(gains_db, {"objective": "fair"}).se, rel=0.05)
    assert fair[1] > 1.1 * cfml.allocate(gains_db).se[1]


def test_max_weight_is_the_optimum_for_the_queues():
    config, gains_db = (
        {"episode": {"steps": 5, "traffic": "files", "files_per_s": 20, "file_mbit": 100}},
        [[-120.0, -122.0]],
    )
    last = steps("max-weight", {}, config, gains_db)[-1]
    assert last.se[0] == pytest.approx(
        cfml.allocate(gains_db, {"user_weights": (last.queue_bits + last.served_bits)[0]}).se, abs=0.02
    )


def test_an_idle_ap_sleeps_after_its_timer_and_one_that_is_always_on_never():
    config, gains_db = {"episode": {"steps": 80, "traffic": "files", "files_per_s": 1}}, [[-90.0], [-120.0]]
    played = steps("idle-timer", {"idle_steps": 3}, config, gains_db)
    had_data = np.array([step.served_bits[0, 0] > 0 for step in played])
    assert [step.awake[0].tolist() for step in played] == [
        [had_data[max(t - 3, 0) : t + 1].any(), False] for t in range(80)
    ]
    assert 0 < had_data.sum() < 20 and all(
        step.awake[0].tolist() == [True, False] for step in steps("always-on", {"always": 1}, config, gains_db)
    )


def test_tuning_improves_on_the_defaults_and_its_front_is_one():
    worlds, rule = (
        open_worlds(cfml.load_config("tasks/handover-v1", SMALL), split="validation"),
        EPISODE_RULES["hysteresis"],
    )
    tuned = tune(rule, worlds, 2, 1)
    assert tuned.reward == play(rule(worlds.config, tuned.best), worlds, 2).reward.mean()
    assert tuned.reward > play(rule(worlds.config, {}), worlds, 2).reward.mean()
    front = [play(rule(worlds.config, each), worlds, 2) for each in tuned.front]
    assert (np.diff([(each.new_links_per_s.mean(), each.sum_se.mean()) for each in front], axis=0) > 0).all() and len(
        front
    ) > 1


@warned.of("all have the same steps")
def test_a_static_entry_acts_as_it_does_on_drops(tmp_path):
    gains_db, network = np.array([cfml.simulate(None, index).gains_db for index in range(3)]), nn.Cnn(width=4)
    entries = {
        "network": network,
        "learned": "learned+learned",
        "own": lambda statistics, config: {"power_mw": 9.0 * statistics.serves},
    }
    shared = {"policies": entries, "clusters": np.arange(10) % 4}
    played = cfml.play(tmp_path / "a", gains_db=gains_db, episodes=1, **shared)["policies"]
    static = cfml.evaluate(gains_db, tmp_path / "b", figures=False, **shared)["policies"]
    assert [played[name]["sum_se"] for name in entries] == pytest.approx(
        [static[name]["sum_se"] for name in entries], rel=1e-4
    )


def test_the_command_tunes_compares_and_draws(tmp_path):
    (tmp_path / "small.yaml").write_text(
        json.dumps(cfml.load_config("tasks/sleep-v1", SMALL).model_dump(mode="json", exclude_unset=True))
    )
    entries = "idle-timer,mine=tests.episodes.test_playing:serve_all+links,waterfill"
    options = "--episodes", 3, "--tuning-episodes", 1, "--set", "episode.files_per_s=10", "--set", "episode.steps=4"
    done = run(
        "play", "--config", "small.yaml", "--policies", entries, *options, "--animate", "--out", "r", cwd=tmp_path
    )
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    mine, rule = summary["policies"]["mine"], summary["policies"]["idle-timer"]
    assert (
        done.returncode == 0
        and summary["reference"] == "idle-timer"
        and rule["share"] == 1
        and mine["awake_share"] == 1
    )
    assert mine["share"] == pytest.approx(2 - mine["reward"] / rule["reward"]) and summary["curves"]["idle-timer"]
    assert {"animation.gif", "trade-off.png", "report.html", "summary.csv"} <= {
        path.name for path in (tmp_path / "r").iterdir()
    }


@warned.of_entries_left_out
@pytest.mark.parametrize("task", EPISODIC)
def test_a_tasks_reference_scores_its_stored_rewards_and_an_agent_meets_the_same_episodes(tmp_path, task):
    class Counting:
        resets = 0

        def reset(self):
            self.resets += 1

        def __call__(self, observation):
            return serve_all(observation)

    frozen, agent = open_task(task), Counting()
    reference, config = frozen.rivals["reference"], cfml.load_config(f"tasks/{frozen.name}")
    assert cfml.load_config(frozen.config, {"seed": 0}).model_dump() == config.model_dump()
    entries = {"rule": reference, "mine": agent, "powers": np.ones((2, 10, 15))}
    standing = cfml.benchmark(task, tmp_path, OFF, policies=entries, drops=2)[frozen.name]
    rows = standing["policies"]
    assert rows["rule"]["share"] == pytest.approx(1, abs=2e-3) and rows["mine"]["share"] < 0.9 and agent.resets == 2
    assert rows["mine"]["difference_ci95"] > 0 and list(standing["unsuited"]) == ["powers"]
    assert (
        f"| {frozen.name} (first 2 only) | rule: " in (tmp_path / "leaderboard.md").read_text()
        and (tmp_path / f"{frozen.name}.png").exists()
    )


@warned.of_entries_left_out
def test_a_program_that_knows_only_the_older_tasks_still_runs(tmp_path):
    for task in (
        "paper-v1",
        "association-v2",
        "ngo-2017-v1",
        "book-v2",
        "large-v1",
        "shift-v1",
        "uplink-v1",
        "energy-v1",
    ):
        np.save(
            tmp_path / f"{task}.npy",
            cfml.allocate(next(iter(open_task(task).drops(1))), open_task(task).config, policy="epa").power_mw,
        )
    standings = cfml.benchmark(out=tmp_path / "board", config=OFF, policies=f"mine={tmp_path}/{{task}}.npy", drops=1)
    assert sum("mine" in each["policies"] for each in standings.values()) == 8


def test_what_cannot_be_played_is_refused(tmp_path):
    with pytest.raises(cfml.InputError, match="idle-timer is not supported with episode"):
        cfml.play(tmp_path, policies="idle-timer")
    with pytest.raises(cfml.InputError, match="a rule for episodes"):
        cfml.evaluate(None, tmp_path, policies="hysteresis")
    with pytest.raises(cfml.InputError, match="export is not supported for sleep-v1"):
        cfml.benchmark("sleep", export=tmp_path / "a.mat")


@pytest.mark.slow
@pytest.mark.parametrize("task", ["sleep-v1", "handover-v1"])
def test_the_recipe_trains_logs_and_resumes(tmp_path, task):
    code = f"""
        import pathlib, sys
        sys.path.append({str(ROOT / "train")!r})
        import cfml, reinforce
        reinforce.RECIPES[{task!r}] = reinforce.RECIPES[{task!r}]._replace(episodes=1, steps=20)
        entries = {{name: reinforce.train({task!r}, pathlib.Path("run"), rounds=2) for name in ("recipe", "resumed")}}
        rows = cfml.benchmark({task!r}, "board", policies=entries, drops=1)[{task!r}]["policies"]
        assert rows["recipe"]["reward"] == rows["resumed"]["reward"] and rows["recipe"]["parameters"] > 1000
        print(rows)
    """
    finished = script(code, tmp_path)
    assert finished.returncode == 0 and finished.stdout.count("round 1 of 2") == 1 and "'recipe'" in finished.stdout, (
        finished.stderr
    )
    assert any(record.HasField("run") for record in wandb_records(tmp_path / "run"))


def test_the_fifth_percentile_is_given_over_files_and_over_users(tmp_path):
    """With one user in each episode, the users' throughputs are means, which spread less than single files'."""
    config = {"episode": {"steps": 300, "step_s": 0.01, "traffic": "files", "file_mbit": 27, "files_per_s": 20}}
    row = cfml.play(tmp_path, config, gains_db=[[-70.0]], policies="epa", episodes=1)["policies"]["epa"]
    assert row["throughput_p5_mbps"] < row["user_throughput_p5_mbps"] == pytest.approx(row["throughput_mbps"])


@pytest.mark.parametrize("rate, said", [(1e30, "maximum of 1,000,000"), (1e9, "maximum of"), (5e6, "20,000,000")])
def test_too_many_files_are_refused(tmp_path, rate, said):
    with pytest.raises(cfml.InputError, match=said):
        cfml.play(tmp_path, {"episode": {"traffic": "files", "files_per_s": rate}}, policies="epa")
