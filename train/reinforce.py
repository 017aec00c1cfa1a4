"""Train an agent on a task that has episodes, log it in W&B, and enter it on a leaderboard. The same command resumes.

    python train/reinforce.py sleep-v1 runs/sleep --board runs/board

One small network chooses for every slot of `shared_env`. It first imitates the task's best rule, and then learns by PPO
with no critic. A seed fixes an episode whatever the agent does, so each is played several times, and a choice is judged
against the others at the same step. That removes the luck of the traffic from the gradient.
"""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Bernoulli

import cfml
from cfml import envs


class Recipe(NamedTuple):
    rule: str
    slots: str
    reward: str
    """The entry of `info` that it learns from."""
    discount: float
    rounds: int
    episodes: int
    steps: int
    """Of a training episode."""


RECIPES = {
    "sleep-v1": Recipe("worth-waking", "aps", "team_reward", 0.98, rounds=80, episodes=12, steps=400),
    "handover-v1": Recipe("greedy-links", "links", "slot_rewards", 0.9, rounds=40, episodes=4, steps=60),
}
COPIES, EPOCHS, BATCHES, CLIP, RATE = 4, 3, 8, 0.2, 3e-3
VALIDATED_EVERY = 20


class Policy(nn.Sequential):
    def __init__(self, features: int, width: int = 48) -> None:
        super().__init__(nn.Linear(features, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), nn.Linear(width, 1))

    def choices(self, features: Tensor) -> Bernoulli:
        return Bernoulli(logits=4 * self(features)[..., 0], validate_args=False)

    @torch.no_grad()
    def predict(self, features: np.ndarray) -> np.ndarray:
        return self.choices(torch.from_numpy(features)).logits.numpy() > 0


def imitate(policy: Policy, config: Any, recipe: Recipe, steps: int) -> None:
    shown = envs.record(recipe.rule, config, 2 * recipe.episodes, recipe.slots)
    features = torch.from_numpy(shown["observations"][:, :-1]).flatten(0, 2)
    chosen, optimiser = (
        torch.from_numpy(shown["actions"]).flatten().float(),
        torch.optim.Adam(policy.parameters(), 3e-3),
    )
    for rows in torch.randint(len(chosen), (steps, 1024)):
        optimiser.zero_grad()
        (-policy.choices(features[rows]).log_prob(chosen[rows]).mean()).backward()
        optimiser.step()


@torch.no_grad()
def rollout(policy: Policy, env: Any, recipe: Recipe, number: int) -> list[Tensor]:
    """The features, the choices and the rewards, each with the step, the episode and the slot as its first axes."""
    seeds, rows = np.repeat(number * recipe.episodes + np.arange(recipe.episodes), COPIES).tolist(), []
    env.seed(seeds)
    observed = env.reset()
    for _ in range(recipe.steps):
        features = torch.from_numpy(observed).unflatten(0, (len(seeds), -1))
        chosen = policy.choices(features).sample()
        observed, _, _, infos = env.step(chosen.numpy())
        rewards = np.array([np.atleast_1d(info[recipe.reward]) for info in infos[:: chosen.shape[1]]], np.float32)
        rows.append((features, chosen, torch.from_numpy(rewards).expand(chosen.shape)))
    return [torch.stack(column) for column in zip(*rows, strict=True)]


def advantages(rewards: Tensor, discount: float) -> Tensor:
    returns = rewards.clone()
    for step in reversed(range(len(rewards) - 1)):
        returns[step] += discount * returns[step + 1]
    returns = returns.unflatten(1, (-1, COPIES))
    lead = returns - returns.mean(2, keepdim=True)
    return (lead / lead.std()).clamp(-4, 4).flatten(1, 2)


def improve(policy: Policy, optimiser: torch.optim.Optimizer, *played: Tensor) -> None:
    """Each choice has its own clipped ratio. Those that were all but certain teach nothing, and are left out."""
    with torch.no_grad():
        is_open = policy.choices(played[0]).logits.abs() < 7
        features, chosen, lead = (each[is_open] for each in played)
        before = policy.choices(features).log_prob(chosen)
    for _ in range(EPOCHS):
        for part in torch.randperm(len(before)).chunk(BATCHES):
            ratio = (policy.choices(features[part]).log_prob(chosen[part]) - before[part]).exp()
            optimiser.zero_grad()
            (-torch.minimum(ratio * lead[part], ratio.clamp(1 - CLIP, 1 + CLIP) * lead[part]).mean()).backward()
            optimiser.step()


def train(task: str, out: Path, seed: int = 0, rounds: int | None = None) -> Any:
    """The trained agent, as an entry."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    torch.manual_seed(seed)
    recipe, config = RECIPES[task], cfml.load_config(f"tasks/{task}", {"seed": seed, "episode.slot_steps": 1})
    rounds, short = rounds or recipe.rounds, cfml.load_config(config, {"episode.steps": recipe.steps})
    env = envs.shared_env(short, recipe.episodes * COPIES, recipe.slots)
    policy, file = Policy(len(env.features)), out / "checkpoint.pt"
    optimiser, settings = torch.optim.Adam(policy.parameters()), {"task": task, "rounds": rounds, "seed": seed}
    state = torch.load(file) if file.exists() else {"settings": settings, "done": 0}
    if state.get("settings") != settings:
        raise SystemExit(f"{out} holds another run; choose another folder")
    if state["done"]:
        policy.load_state_dict(state["policy"])
        optimiser.load_state_dict(state["optimiser"])
    else:
        imitate(policy, config, recipe, steps=30 * rounds)
    out.mkdir(parents=True, exist_ok=True)
    mode = os.environ.get("WANDB_MODE", "offline")
    with wandb.init(project="cfml", name=task, dir=out, config=settings, mode=mode) as run:
        for number in range(state["done"], rounds):
            torch.manual_seed(seed * rounds + number)
            optimiser.param_groups[0]["lr"] = RATE * (1 - number / rounds)
            features, chosen, rewards = rollout(policy, env, recipe, number)
            improve(policy, optimiser, features, chosen, advantages(rewards, recipe.discount))
            logged = {"train/reward": rewards.mean().item()}
            if (number + 1) % VALIDATED_EVERY == 0 or number + 1 in (1, rounds):
                held_out = envs.record(env.agent(policy), config, 2 * recipe.episodes, split="validation")
                logged["val/reward"] = held_out["rewards"].mean()
                print(f"round {number + 1} of {rounds}: validation reward {logged['val/reward']:.3f}", flush=True)
            run.log(logged, step=number)
            state |= {"done": number + 1, "policy": policy.state_dict(), "optimiser": optimiser.state_dict()}
            torch.save(state, file.with_suffix(".part"))
            file.with_suffix(".part").replace(file)
    return env.agent(policy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=RECIPES)
    parser.add_argument("out", type=Path)
    parser.add_argument("--board", type=Path, help="a leaderboard's folder to enter the agent in")
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    torch.set_num_threads(1)
    trained = train(given.task, given.out, given.seed, given.rounds)
    if given.board:
        print(cfml.benchmark(given.task, given.board, policies={"recipe": trained})[given.task]["finding"])
