"""The environments' speed beside mobile-env's, and how time and memory grow: python -m eval.benchmarks.environments

It needs mobile-env. That installs a package called `tests`, which would hide this project's, so keep it apart:
`pip install --no-deps --target DIR mobile-env pygame shapely svgpath2mpl`, and put DIR on PYTHONPATH.
Actions are random and drawn beforehand; resets count in the time.
"""

import time
import tracemalloc

import gymnasium
import mobile_env  # noqa: F401

import cfml
import cfml.envs
from eval.benchmarks.measuring import table

ID, YARDSTICK = "cfml/CellFree-v1", "mobile-medium-central-v0"
MOVING = {"episode.mobility": "waypoint", "system.user_speed_kmh": 36, "system.shadowing_distance_m": 100}
ROUNDS = 3


def seconds(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> float:
    env.action_space.seed(0)
    actions, started = [env.action_space.sample() for _ in range(10)], time.process_time()
    env.reset(seed=0)
    for step in range(steps):
        _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
        if isinstance(env, gymnasium.Env) and (terminated or truncated):
            env.reset()
    return time.process_time() - started


def speed() -> None:
    links = MOVING | {"episode.action": "links"}
    cases = {
        "mobile-env, medium": (gymnasium.make(YARDSTICK), 300, 1),
        "cfml, one environment": (gymnasium.make(ID, config=MOVING), 2000, 1),
        "cfml, 64 as a vector": (gymnasium.make_vec(ID, 64, config=MOVING), 100, 64),
        "cfml, 64 as a vector, with power by `waterfill`": (gymnasium.make_vec(ID, 64, config=links), 30, 64),
    }
    rounds = [
        {name: count * steps / seconds(env, steps) for name, (env, steps, count) in cases.items()}
        for _ in range(ROUNDS)
    ]
    best = {name: max(each[name] for each in rounds) for name in cases}
    rows = ([name, f"{rate:,.0f}", f"{rate / best['mobile-env, medium']:.0f}×"] for name, rate in best.items())
    table(["environment", "steps a second", "against mobile-env"], rows)


def growth() -> None:
    def cost(count: int, steps: int) -> tuple[float, float]:
        envs = gymnasium.make_vec(ID, count, config=cfml.load_config(MOVING, {"episode.steps": steps}))
        taken = seconds(envs, steps)
        tracemalloc.start()
        seconds(envs, min(steps, 300))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return taken, peak

    sizes = (4, 200), (4, 2000), (40, 200)
    costs = [cost(*each) for each in sizes]
    rows = (
        [
            count,
            f"{steps:,}",
            f"{taken:.2f} ({taken / costs[0][0]:.1f}×)",
            f"{peak / 1e6:.1f} ({peak / costs[0][1]:.1f}×)",
        ]
        for (count, steps), (taken, peak) in zip(sizes, costs, strict=True)
    )
    table(["environments", "steps", "seconds", "peak memory (MB)"], rows)


if __name__ == "__main__":
    speed()
    growth()
