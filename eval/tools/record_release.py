"""Record what a release offers and answers, for tests/test_release.py to ask again.

    PYTHONPATH=RELEASE python eval/tools/record_release.py tests/fixtures/release-N.json

RELEASE is a checkout of the release. The record holds its own gains, settings and links, so that a later change to the
random drops or to an association rule moves no other answer.
"""

import inspect
import json
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import lightning
import numpy as np
import torch
import typer

import cfml
from cfml import envs, nn
from cfml.cli.main import app
from cfml.config.loading import setting_fields

SMALL = {"aps": 6, "users": 8, "ap_antennas": 18, "clusters": [0, 0, 0, 1, 1, 2], "fronthaul_gbps": 8, "area_m": 700}
UPLINK = {"system.link": "uplink"}
IMPAIRED = {"user_speed_kmh": 60, "csi_delay_s": 1e-3, "ap_evm": 0.1, "weight_noise": True, "weight_bits": 6}
SYSTEMS = {
    "sum": {},
    "fair": {"objective": "fair"},
    "max-min": {"objective": "max-min"},
    "weighted": {"user_weights": [4, 1, 0.25, 1] * 2},
    "distributed": {"system.clusters": "distributed"},
    "capped": {"system": {"modulation_order": 16, "fronthaul_gbps": 5, "clusters": 1}},
    "streams": {"system": {"streams": 2, "fronthaul_gbps": 14}},
    "mmse": {"system.precoder": "mmse"},
    "mrt": {"system.precoder": "mrt"},
    "zf reuse": {"system.pilots": 12},
    "mmse reuse": {"objective": "max-min", "system": {"precoder": "mmse", "pilots": 8}},
    "mrt correlated": {"system": {"precoder": "mrt", "pilots": 8, "fading": "local-scattering"}},
    "impaired": {"system": IMPAIRED},
    "floors": {"min_se": 1},
    "floors too high": {"min_se": 2.5},
    "energy": {"objective": "energy", "system.ap_power_mw": 4000},
    "energy floors": {"objective": "energy", "min_se": 1},
    "uplink": UPLINK,
    "uplink fair": UPLINK | {"objective": "fair", "system": IMPAIRED},
    "uplink max-min": UPLINK | {"objective": "max-min", "system": {"precoder": "mmse", "pilots": 8}},
    "uplink floors": UPLINK | {"min_se": 0.8},
    "alpha-fair": {"objective": "alpha-fair", "alpha": 2},
}
ROUGH = {  # rounding needs no random numbers
    f"rough {link} {objective}": {"objective": objective, "system.link": link, "reports.step_db": 6}
    for link in ("downlink", "uplink")
    for objective in ("sum", "fair", "max-min")
}
MODELS = {"shipped-fair": "fair", "shipped-max-min": "max-min"}
MODELS |= dict.fromkeys(("shipped", "direct", "local", "exchange"), "sum")
MORE_POLICIES = {
    "sum": "mm mm-cone wmmse apg waterfill-cut equal-share local-rule exchange-rule learned direct local exchange",
    "fair": "mm-cone wmmse apg learned",
    "max-min": "bisection wmmse apg learned",
    "weighted": "apg learned",
    "distributed": "local-rule exchange-rule learned",
    "mmse reuse": "bisection equal-share learned",
    "mrt": "wmmse learned",
    "impaired": "apg equal-share",
    **dict.fromkeys(("energy", "uplink", "uplink fair", "uplink max-min", *ROUGH), "learned"),
}
"""Besides `waterfill`, `epa` and `fractional`, which serve every system."""
RULES = dict.fromkeys(("sum", "distributed"), "strongest local-rule exchange-rule learned best-count search")
RULES |= {"mrt correlated": "dcc"}
PILOT_RULES = dict.fromkeys(("mmse reuse", "uplink max-min"), "greedy dcc cut learned search")
LAYERED = ("sum", "capped", "mmse reuse", "energy floors", "uplink max-min")
"""The systems whose statistics, layers, losses and ONNX inputs are recorded."""
ARCHITECTURES = {
    "Graph": ("sum", "fair", "max-min", "weighted", "mmse reuse", "energy floors", "uplink floors", "uplink max-min"),
    "Sparse": ("sum", "fair", "mmse reuse", "energy floors", "uplink max-min"),
    **dict.fromkeys(("Mlp", "Cnn", "Transformer"), ("sum", "uplink fair")),
    **dict.fromkeys(("Direct", "Local", "Exchange"), ("sum", "distributed")),
}
EPISODE = {"episode": {"link_delay_s": 0.1, "wake_delay_s": 0.1, "link_cost": 1, "wake_cost": 0.5}}
EPISODIC_RULES = {"handover-v1": "hysteresis,proportional-fair", "sleep-v1": "idle-timer,always-on,max-weight"}


def public_objects():
    found = {name: getattr(cfml, name) for name in cfml.__all__}
    found |= {f"nn.{name}": getattr(nn, name) for name in nn.__all__}
    return found | {f"envs.{name}": getattr(envs, name) for name in envs.__all__}


def own_members(kind):
    """The public members that cfml gives a class, and not PyTorch, Lightning or pydantic."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("cfml")]
    members = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in members if not name.startswith(("_", "model_")))


def signatures():
    """For each function, constructor and method: its parameters' names, kinds and defaults."""
    functions = {}
    for name, found in public_objects().items():
        if not inspect.isclass(found):
            functions[name] = found
            continue
        if not issubclass(found, Exception | list | cfml.Config | cfml.Allocation):  # users build none of these
            functions[name] = found
        members = {f"{name}.{member}": getattr(found, member, None) for member in own_members(found)}
        functions |= {key: member for key, member in members.items() if callable(member)}
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    }


def names(dataset):
    """Of the public objects, their members, the settings, and the commands' flags."""
    found = {"public": list(public_objects()), "settings": list(setting_fields())}
    found |= {name: own_members(kind) for name, kind in public_objects().items() if inspect.isclass(kind)}
    inherited = {*vars(lightning.LightningModule()), *vars(lightning.LightningDataModule())}
    for name, instance in {
        "Dataset": cfml.open_dataset(dataset),
        "Model": cfml.load_model(),
        "RadioMap": cfml.RadioMap(np.full((2, 3, 3), -100.0)),
        "nn.ControlModule": nn.ControlModule(nn.Graph(width=2, depth=1)),
        "nn.DataModule": nn.DataModule(dataset),
        "nn.DropDataset": nn.DropDataset(dataset),
        "nn.Network": nn.Network(),
        "nn.RandomDrops": nn.RandomDrops(),
        "nn.Simulator": nn.Simulator(),
    }.items():
        attributes = set(getattr(instance, "__dict__", ())) - inherited
        found[name] += sorted(each for each in attributes if not each.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"cfml {name}"] = [flag for each in command.params for flag in each.opts if flag.startswith("-")]
    return found


def output_keys(dataset, folder, **evaluating):
    def header(name):
        return (folder / name).read_text().splitlines()[0].split(",")

    found, quiet = {}, {"logging.wandb": "disabled"}
    for name, settings in {
        "plain": {},
        "decentralised": {"policy": "local-rule"},
        "uplink": UPLINK,
        "energy floors": SYSTEMS["energy floors"],
    }.items():
        result = cfml.allocate([[-100.0]], settings)
        for suffix in ("json", "csv", "npz"):
            cfml.write_results(folder / f"{name}.{suffix}", result)
        content = json.loads((folder / f"{name}.json").read_text())
        found |= {f"{name} to_dict": result.to_dict(), f"{name}.json": content, f"{name} drop": content["drops"][0]}
        found |= {f"{name}.csv": header(f"{name}.csv"), f"{name}.npz": dict(np.load(folder / f"{name}.npz"))}
    summary = cfml.evaluate(None, folder / "report", policies="epa", drops=1, **evaluating)
    standing = cfml.benchmark("paper", folder / "board", quiet, policies="epa", drops=1)["paper-v1"]
    cfml.train(dataset, folder / "run", quiet | {"train": {"epochs": 1, "width": 2, "depth": 1}})
    found |= {
        "inspect": cfml.inspect(dataset),
        "samples": cfml.open_dataset(dataset).read([0]),
        "nn.DropDataset item": nn.DropDataset(dataset)[0],
        "nn.RandomDrops item": nn.RandomDrops().batch([0]),
        "summary": summary,
        "metrics": summary["policies"]["epa"],
        "objectives": summary["objectives"]["sum"],
        "standing": standing,
        "standing's metrics": standing["policies"]["epa"],
        "sweep": cfml.sweep("system.clusters", [1], folder / "sweep", policies="epa", drops=1)[0],
    }
    tables = "report/summary.csv", "report/drops.csv", "board/leaderboard.csv", "run/metrics.csv"
    return {name: list(keys) for name, keys in found.items()} | {name: header(name) for name in tables}


def config_of(system):
    return cfml.load_config(system["base"], system["changes"])


def allocated(drop, system, policy="waterfill", association=None, pilots=None):
    """On the system's stored links, unless a rule is named. A shipped model's name stands for `learned` with it."""
    how = {"policy": "learned", "model": policy} if policy in MODELS else {"policy": policy}
    how |= {"positions": drop["ap_positions"], "user_positions": drop["user_positions"], "pilots": pilots}
    return cfml.allocate(drop["gains_db"], config_of(system), association=association or system["serves"], **how)


def answer(result):
    return {name: getattr(result, name) for name in ("utility", "status", "se", "user_power_mw", "ap_load")}


def batch_of(drop, system):
    """One drop, in double precision, so that the answers do not depend on the processor."""
    batch = {name: torch.tensor([value], dtype=torch.float64) for name, value in drop.items()}
    batch |= {name: torch.tensor([system[name]]) for name in ("cluster", "pilot")}
    return batch | {"serves": torch.tensor([system["serves"]]).bool()}


def fixed_noise(name, shape):
    """Normal numbers that depend on the name alone. NumPy promises never to change `RandomState`'s."""
    return torch.from_numpy(np.random.RandomState(zlib.crc32(name.encode())).standard_normal(tuple(shape)))


def simulated(drop, system):
    batch = batch_of(drop, system)
    power_mw = 15 * fixed_noise("powers", batch["serves"].shape).exp()
    without_turning_down = nn.Simulator(config_of(system), turn_down=False)(batch, power_mw)
    return nn.Simulator(config_of(system))(batch, power_mw)._asdict() | {"plain se": without_turning_down.se}


def layered(drop, system):
    batch, simulator = batch_of(drop, system), nn.Simulator(config_of(system))
    statistics, steps = simulator.statistics(batch), fixed_noise("steps", batch["serves"].shape)
    shared, feasible = nn.share_power(steps, batch["serves"], 100), nn.feasible_power(steps, statistics)
    result, label = simulator(batch, shared), simulator(batch, feasible)
    found = statistics._asdict() | {
        "share_power": shared,
        "feasible_power": feasible,
        "level_sinr": nn.level_sinr(feasible, statistics, 3),
        "utility_loss": nn.utility_loss(result),
        "shortfall_loss": nn.shortfall_loss(result, label),
        "imitation_loss": nn.imitation_loss(result, label),
        "imitation_loss of rates": nn.imitation_loss(result, label, rates=True),
        "floor_loss": nn.floor_loss(result),
        "association_loss": nn.association_loss(steps, batch["serves"], 5),
    }
    return found if statistics.is_uplink else found | {"limit_cap": nn.limit_cap(feasible, statistics)}


def onnx_inputs(drop, system, part):
    return cfml.onnx_inputs(allocated(drop, system, "epa"), part)


def network_outputs(network, drop, system):
    network, batch = network.double().eval(), batch_of(drop, system)
    found = {"power_mw": network(nn.Simulator(config_of(system)).prepare(batch))}
    if hasattr(network, "decide"):
        decision = network.decide({name: batch[name] for name in ("gains_db", "cluster")})
        found |= {f"own {name}": value for name, value in decision._asdict().items()}
    return found


def architecture(drop, system, kind):
    """No weight stays at its initial 0, which would hide all that comes before it."""
    network = getattr(nn, kind)(config_of(system), width=8, depth=2)
    for name, weight in network.named_parameters():
        inputs = weight.shape[1:].numel()
        weight.data = 0.3 * fixed_noise(name, weight.shape) / inputs**0.5
    return network_outputs(network, drop, system)


def shipped(drop, system, name):
    networks = cfml.load_model(name).networks
    found = network_outputs(networks["power"], drop, system)
    if "association" in networks:
        statistics = nn.Simulator(config_of(system)).statistics(batch_of(drop, system))
        found["scores"] = networks["association"].double()(statistics.gains, statistics.membership, statistics.system)
    return found


def stepped(drop, system, action):
    """Three steps of an environment on the user's own gains, which need no random numbers."""
    gains_db = np.array(drop["gains_db"]) + 2 * fixed_noise("trace", (3, *np.shape(drop["gains_db"]))).numpy()
    config = cfml.load_config(config_of(system), EPISODE, {"episode.action": action})
    env = envs.CellFreeEnv(config, gains_db=gains_db, positions=drop["ap_positions"])
    env.reset(seed=0)
    for step in range(3):
        asked = 0.5 + 0.3 * fixed_noise(f"action {step}", env.action_space.shape).numpy()
        observation, reward, _, truncated, info = env.step(asked)
    return {"observation": observation, "reward": reward, "truncated": truncated, "info": info}


def episodic_scores(task, folder):
    """On the task's first stored episode."""
    standing = cfml.benchmark(task, folder, {"logging.wandb": "disabled"}, policies=EPISODIC_RULES[task], drops=1)
    return {name: row["share"] for name, row in standing[task]["policies"].items()}


def plain(value):
    """In JSON's types, with seven digits."""
    if isinstance(value, torch.Tensor | np.ndarray | np.generic):
        return plain((1 * value).tolist())
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def record(folder):
    base = {"system": SMALL, "audit.draws": 0}
    drawn = cfml.simulate(base, 9)
    drop = {name: getattr(drawn, name).round(2).tolist() for name in ("gains_db", "ap_positions", "user_positions")}
    systems, answers, links, pilots = {}, {}, {}, {}
    for name, changes in (SYSTEMS | ROUGH).items():
        system = systems[name] = {"base": base, "changes": changes}
        result = allocated(drop, system, association="strongest")
        system |= plain({key: getattr(result, key) for key in ("serves", "cluster", "pilot")})
        for policy in ("waterfill", "epa", "fractional", *MORE_POLICIES.get(name, "").split()):
            answers[f"{name}/{policy}"] = answer(allocated(drop, system, policy))
    for name, rules in RULES.items():
        for rule in rules.split():
            result = allocated(drop, systems[name], association=rule)
            links[f"{name}/{rule}"] = {"serves": result.serves, "utility": result.utility}
    for name, rules in PILOT_RULES.items():
        for rule in rules.split():
            result = allocated(drop, systems[name], pilots=rule)
            pilots[f"{name}/{rule}"] = {"pilot": result.pilot, "utility": result.utility}

    calls = [(simulated, name) for name in SYSTEMS] + [(layered, name) for name in LAYERED]
    calls += [(onnx_inputs, name, "power") for name in LAYERED[:3]] + [(onnx_inputs, "sum", "association")]
    calls += [(architecture, name, kind) for kind, served in ARCHITECTURES.items() for name in served]
    calls += [(shipped, name, model) for model, name in MODELS.items()]
    tensors = {
        "/".join([function.__name__, name, *more]): function(drop, systems[name], *more)
        for function, name, *more in calls
    }
    dataset = cfml.generate(folder / "dataset", {"generate.verify": 0}, drops=20)
    return {
        "signatures": signatures(),
        "names": names(dataset),
        "fields": {name: getattr(nn, name)._fields for name in ("Statistics", "Simulation")},
        "keys": output_keys(dataset, folder),
        "drop": drop,
        "systems": systems,
        "answers": answers,
        "links": links,
        "pilots": pilots,
        "tensors": tensors,
        "steps": {
            f"{name}/{action}": stepped(drop, systems[name], action)
            for name in ("sum", "uplink")
            for action in ("power", "links", "weights")
        },
        "scores": {task: episodic_scores(task, folder / task) for task in EPISODIC_RULES},
    }


def one_line_each(sections):
    def lines(entries):
        return ",\n".join(
            f"{json.dumps(key)}:{json.dumps(each, separators=(',', ':'))}" for key, each in entries.items()
        )

    return "{" + ",\n".join(f'"{name}":{{\n{lines(entries)}}}' for name, entries in sections.items()) + "}\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    with tempfile.TemporaryDirectory() as temporary:
        Path(sys.argv[1]).write_text(one_line_each(plain(record(Path(temporary)))))
    print(f"Recorded cfml {cfml.__version__} from {Path(cfml.__file__).parent}")
