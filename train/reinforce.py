"""Train an agent on a task that has episodes, log it in W&B, and enter it on a leaderboard. The same command resumes.

    python train/reinforce.py sleep-v1 runs/sleep --board runs/board

It is PPO with no critic. A seed fixes an episode whatever the agent does, so each is played several times, and an
action is judged against the others at the same step. That removes the luck of the traffic from the gradient.
"""

import argparse
import os
from pathlib import Path

import gymnasium
import numpy as np
import torch
from agents import AGENTS, Agent
from torch.distributions import Bernoulli

import cfml
import cfml.envs

ROUNDS = {"sleep-v1": 120, "handover-v1": 60}
STEPS = {"sleep-v1": 200, "handover-v1": 60}
"""Of a training episode."""
EPISODES, COPIES = 16, 6
EPOCHS, BATCHES, CLIP, RATE = 3, 8, 0.2, 2e-3
VALIDATION_EPISODES, VALIDATED_EVERY = 24, 15


def rollout(agent: Agent, envs: gymnasium.vector.VectorEnv, seeds: list[int], explore: bool) -> list[torch.Tensor]:
    """The features, the choices and the rewards, each with the step and the episode as its first axes."""
    (observation, _), rows, is_over = envs.reset(seed=seeds), [], False
    agent.reset()
    while not is_over:
        features = torch.from_numpy(agent.described(observation))
        with torch.no_grad():
            odds = agent.log_odds(features)
        chosen = Bernoulli(logits=odds).sample() if explore else (odds > 0).float()
        observation, reward, _, truncated, _ = envs.step(agent.action(observation, chosen.bool().numpy()))
        rows.append((features, chosen, torch.from_numpy(reward).float()))
        is_over = truncated[0]
    return [torch.stack(column) for column in zip(*rows, strict=True)]


def advantages(rewards: torch.Tensor, discount: float) -> torch.Tensor:
    returns = rewards.clone()
    for step in reversed(range(len(rewards) - 1)):
        returns[step] += discount * returns[step + 1]
    returns = returns.unflatten(1, (EPISODES, COPIES))
    lead = returns - returns.mean(2, keepdim=True)
    return (lead / lead.std()).clamp(-4, 4).flatten(1)


def improve(agent: Agent, optimiser: torch.optim.Optimizer, *played: torch.Tensor) -> None:
    """Each choice has its own clipped ratio. Those that were all but certain teach nothing, and are left out."""
    features, chosen, lead = played
    with torch.no_grad():
        odds = agent.log_odds(features)
    is_open = odds.abs() < 7
    features, chosen, lead = features[is_open], chosen[is_open], lead[..., None].expand(odds.shape)[is_open]
    before = Bernoulli(logits=odds[is_open]).log_prob(chosen)
    for _ in range(EPOCHS):
        for part in torch.randperm(len(before)).chunk(BATCHES):
            ratio = (Bernoulli(logits=agent.log_odds(features[part])).log_prob(chosen[part]) - before[part]).exp()
            optimiser.zero_grad()
            (-torch.minimum(ratio * lead[part], ratio.clamp(1 - CLIP, 1 + CLIP) * lead[part]).mean()).backward()
            optimiser.step()


def train(task: str, out: Path, rounds: int, seed: int) -> Agent:
    """The agent with the best mean reward on validation episodes."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    torch.manual_seed(seed)
    agent, config = AGENTS[task](), cfml.load_config(f"tasks/{task}", {"episode.action": "links", "seed": seed})
    optimiser, file = torch.optim.Adam(agent.parameters()), out / "checkpoint.pt"
    envs = gymnasium.make_vec(
        "cfml/CellFree-v1", EPISODES * COPIES, config=cfml.load_config(config, {"episode.steps": STEPS[task]})
    )
    held_out = gymnasium.make_vec("cfml/CellFree-v1", VALIDATION_EPISODES, config=config, split="validation")
    recipe = {"task": task, "rounds": rounds, "seed": seed}
    state = torch.load(file) if file.exists() else {"recipe": recipe, "done": 0, "best reward": -np.inf}
    if state["recipe"] != recipe:
        raise SystemExit(f"{out} holds another run, {state['recipe']}; choose another folder")
    if state["done"]:
        agent.load_state_dict(state["agent"])
        optimiser.load_state_dict(state["optimiser"])
    out.mkdir(parents=True, exist_ok=True)
    with wandb.init(
        project="cfml", name=task, dir=out, config=recipe, mode=os.environ.get("WANDB_MODE", "offline")
    ) as run:
        for number in range(state["done"], rounds):
            torch.manual_seed(seed * rounds + number)
            optimiser.param_groups[0]["lr"] = RATE * (1 - number / rounds)
            seeds = np.repeat(number * EPISODES + np.arange(EPISODES), COPIES).tolist()
            features, chosen, rewards = rollout(agent, envs, seeds, explore=True)
            improve(agent, optimiser, features, chosen, advantages(rewards, agent.discount))
            logged = {"train/reward": rewards.mean().item()}
            if (number + 1) % VALIDATED_EVERY == 0 or number + 1 in (1, rounds):
                reward = rollout(agent, held_out, list(range(VALIDATION_EPISODES)), explore=False)[2].mean().item()
                logged["val/reward"] = reward
                print(f"round {number + 1} of {rounds}: validation reward {reward:.3f}", flush=True)
                if reward > state["best reward"]:
                    state |= {
                        "best reward": reward,
                        "best": {name: each.clone() for name, each in agent.state_dict().items()},
                    }
            run.log(logged, step=number)
            state |= {"done": number + 1, "agent": agent.state_dict(), "optimiser": optimiser.state_dict()}
            torch.save(state, file.with_suffix(".part"))
            file.with_suffix(".part").replace(file)
    agent.load_state_dict(state["best"])
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=AGENTS)
    parser.add_argument("out", type=Path)
    parser.add_argument("--board", type=Path, help="a leaderboard's folder to enter the agent in")
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    torch.set_num_threads(1)
    trained = train(given.task, given.out, given.rounds or ROUNDS[given.task], given.seed)
    if given.board:
        standing = cfml.benchmark(given.task, given.board, policies={"recipe": (trained, "links")})[given.task]
        print(standing["finding"])
