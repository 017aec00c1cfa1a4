"""What the commands print fits the terminal, and says what a newcomer needs."""

import json
import logging
import os
import re
import subprocess
import termios
import time

import pytest
from rich.cells import cell_len

import cfml
from cfml.cli.console import show_table
from cfml.cli.main import app
from cfml.evaluation.report import figures
from cfml.evaluation.report.columns import COLUMNS
from cfml.evaluation.tasks import open_task
from cfml.support import progress
from tests.helpers import COMMAND, run

LONG = "a-name-that-goes-on-and-on/for/a/network/with/no/space/in/it/日本語日本語"
QUIET = "--set=logging.wandb=disabled"
COMMANDS = {
    "allocate": "allocate gains.csv --set min_se=8.9",
    "score": "score gains.csv powers.csv",
    "generate": "generate --out data --drops 10 --set generate.verify=1",
    "evaluate": "evaluate --policies waterfill+best-count,even,epa --set min_se=0.5 --drops 2 --no-figures --out a",
    "benchmark": f"benchmark pilots sleep --policies waterfill,always-on --drops 1 --out b {QUIET}",
    "sweep": "sweep system.fronthaul_gbps 7,14 --drops 1 --out c",
}
MISTAKE = ["inspect", "no/such/folder"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gains.csv").write_text(f"ap,ann,{LONG}\nroof,-98,-121\nyard,-117,-102\n")
    (tmp_path / "powers.csv").write_text(f"ap,ann,{LONG}\nroof,120,0\nyard,0,100\n")
    return tmp_path


@pytest.mark.parametrize("name, width", [*((name, 80) for name in COMMANDS), ("score", 40), ("evaluate", 40)])
def test_everything_fits(folder, monkeypatch, name, width):
    monkeypatch.setenv("COLUMNS", str(width))
    ended = run(*COMMANDS[name].split(), cwd=folder)
    assert ended.returncode == 0 and ended.stdout, ended.stderr
    assert [line for line in ended.stdout.splitlines() if cell_len(line) > width] == []


def test_a_message_wraps_on_a_terminal_and_stays_one_line_in_a_log():
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 50))
    subprocess.run([*COMMAND, *MISTAKE], stderr=theirs, timeout=600)
    wrapped, (line,) = os.read(ours, 10_000).decode().splitlines(), run(*MISTAKE).stderr.splitlines()
    os.close(ours)
    os.close(theirs)
    assert max(map(len, wrapped)) <= 50 < len(line) and " ".join(wrapped).split() == line.split()


def test_the_help_fits():
    for command in ("", *(each.name or each.callback.__name__ for each in app.registered_commands)):
        lines = run(*command.split(), "--help").stdout.splitlines()
        assert len(lines) > 5 and max(map(len, lines)) <= 80, command
        assert command or not any(line.endswith("...") for line in lines[1:])


@pytest.mark.parametrize("width", [20, 33, 50, 80, 200])
def test_a_table_loses_no_number_and_no_letter_of_a_name(capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = [f"{100 + column}.25%±0.{column}" for column in range(7)]
    show_table(["entry", *(f"heading of column {column}" for column in "ABCDEFG")], [["q" * 60, *numbers]])
    printed = capsys.readouterr().out
    assert max(map(cell_len, printed.splitlines())) <= width
    assert re.findall(r"\d\S+", printed) == numbers and printed.count("q") == 60 * printed.count("entry")


def test_a_comparison_shows_a_few_columns_and_explains_each(tmp_path):
    ended = run("evaluate", "--policies", "waterfill,epa", "--drops", 3, "--no-figures", "--out", tmp_path)
    row = json.loads((tmp_path / "summary.json").read_text())["policies"]["epa"]
    shown = ["share", "sum SE", "5th percentile user SE", "time (ms)"]
    assert re.search(r"^epa .*", ended.stdout, re.MULTILINE)[0].split()[1:] == [
        COLUMNS[each].cell(row) for each in shown
    ]
    assert all(f"{each}: {COLUMNS[each].meaning}" in " ".join(ended.stdout.split()) for each in shown)


def test_scoring_says_in_words_what_happened(folder):
    said = " ".join(run("score", "gains.csv", "powers.csv", cwd=folder).stdout.split())
    assert "The powers are yours." in said and "up to 120.0% of an AP's power limit" in said
    assert "power_mw" not in said and "heuristic" not in said


def test_compiling_is_one_line_however_long_it_takes(monkeypatch):
    lines, handler = [], logging.Handler()
    handler.emit = lambda record: lines.append(record.getMessage())
    monkeypatch.setattr(progress.LOGGER, "handlers", [handler])
    for name, value in (("_PATIENCE", 0), ("_PAUSE", 0.1), ("_GLANCE", 0.01)):
        monkeypatch.setattr(progress, name, value)
    monkeypatch.setattr(progress.Compiling, "is_announced", False)
    with progress.Compiling():
        deadline = time.monotonic() + 60
        while not lines and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.3)
    assert lines == [progress.COMPILING]


def test_the_report_can_be_read_with_no_manual(tmp_path):
    summary = cfml.evaluate(None, tmp_path, policies="waterfill,epa", drops=12)
    page = (tmp_path / "report.html").read_text()
    assert "<dfn>drop</dfn> is one placement" in page and "Mobini" in page
    table, legend = page.split("</table></div>")[0], page.split("</table></div>")[1].split("</dl>")[0]
    headings = re.findall("<th>(.*?)</th>", table)[1:]
    assert len(headings) > 8 and re.findall("<dt>(.*?)</dt>", legend) == headings
    marks = [each.lines[0].get_xydata()[0] for each in figures.objectives(summary["objectives"]).axes[0].containers]
    (by_sum, by_fair, by_min) = marks
    assert by_sum[0] < by_fair[0] < by_min[0] and by_sum[1] > by_fair[1] > by_min[1]


@pytest.mark.parametrize(
    "slip, remedy",
    [
        ("allocate gains.csv --set system.direction=uplink", "did you mean system.link?"),
        ("allocate gains.csv --set system.bandwidth=20", "did you mean energy.bandwidth_mhz?"),
        ("allocate gains.csv --clusters 1", "the setting system.clusters=1"),
        ("allocate gains.csv --pilots 2", "the setting system.pilots=2"),
        ("allocate gains.csv --config epa", "--policy epa"),
        ("allocate gains.csv --config reports", "did you mean tasks/reports-v1?"),
        ("evaluate --policies waterfill epa --out a", "with commas"),
        ("map --out taken.png", "taken.png already exists"),
    ],
)
def test_a_newcomers_slip_gets_its_remedy(folder, slip, remedy):
    (folder / "taken.png").touch()
    ended = run(*slip.split(), cwd=folder)
    assert ended.returncode == 2 and remedy in ended.stderr, ended.stderr


def test_slips_in_python():
    drop = cfml.simulate()
    with pytest.raises(cfml.InputError, match="check the order of the arguments"):
        cfml.allocate({"system.users": 15}, drop)
    with pytest.warns(cfml.CfmlWarning, match="system.area_m does not change the gains"):
        cfml.allocate(drop, {"system.area_m": 200})
    assert cfml.load_config("sleep-v1") == cfml.load_config("tasks/sleep-v1")
    assert open_task("tasks/book-v1").name == "book-v1"
