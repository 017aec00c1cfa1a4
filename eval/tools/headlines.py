"""The README's results, from the published rows: python -m eval.tools.headlines"""

from typing import Any

from cfml.evaluation.metrics import TIE, leader_of, paired_differences
from cfml.evaluation.published import published_rows
from cfml.evaluation.report.columns import milliseconds
from cfml.evaluation.tasks import open_task
from eval.benchmarks.leaderboard import standing_of

PROBLEMS = {
    "paper-v1": ("Powers", "sum SE, of the optimum's"),
    "association-v2": ("Which AP serves which user", "sum SE, of a long search's"),
    "reports-v1": ("The same from gains with 3 dB of error", "worst user's SE, of a search's on the true gains"),
    "pilots-v1": ("Five pilots for 15 users", "worst user's SE, of a search's"),
    "beams-v1": ("Beams from all the estimates", "sum SE, of WMMSE's best of 100 starts"),
    "local-beams-v1": ("Beams from each AP's own estimates", "sum SE, of local MMSE's when tuned at length"),
    "sleep-v1": ("Putting APs to sleep", "score against an idle timer"),
    "handover-v1": ("Handovers", "score against hysteresis"),
}


def cell(name: str, row: dict[str, Any]) -> str:
    time = "" if "reward" in row else f" in {milliseconds(row['seconds'])} ms"
    return f"`{name}`: {row['share']:.2%}{time}"


def line(task: str) -> str:
    """Each side has the quickest of its best entries. The search of the pilots is the measure, and no rival."""
    rows = {
        name: row for name, row in standing_of(open_task(task))["policies"].items() if row.get("pilots") != "search"
    }
    networks = {name: row for name, row in rows.items() if row["parameters"]}
    rule, network = leader_of({name: rows[name] for name in rows.keys() - networks.keys()}), leader_of(networks)
    pair = paired_differences({name: rows[name] for name in (rule, network)}, published_rows(task)[1])
    lead, margin = rows[network]["share"] - rows[rule]["share"], max(row["difference_ci95"] for row in pair.values())
    verdict = "ties" if abs(lead) <= max(margin, TIE) else "**wins**" if lead > 0 else "loses"
    problem, measure = PROBLEMS[task]
    cells = f"[{problem}](docs/benchmark.md#{task})", measure, cell(rule, rows[rule]), cell(network, rows[network])
    return f"| {' | '.join(cells)} | {verdict} |"


def main() -> None:
    print("| problem | measure | the best without learning | the best with it | learning |\n|---|---|---|---|---|")
    print("\n".join(map(line, PROBLEMS)))


if __name__ == "__main__":
    main()
