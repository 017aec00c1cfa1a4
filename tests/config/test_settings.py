import ast
import re

import pytest

import cfml
from cfml.catalogue.methods import POLICIES, RULES
from cfml.catalogue.objectives import OBJECTIVES
from cfml.config.loading import NAMED, parse_assignment, setting_fields
from eval.tools import settings_table
from tests.helpers import ROOT, settings


@pytest.mark.parametrize(
    "antennas, gbps, streams, most",
    [(22, 14, 1, 9), (12, 14, 1, 10), (18, 18, 1, 12), (18, 18, 2, 6), (24, 14, 1, 8), (8, 3, 1, 2)],
)
def test_fronthaul_limit(antennas, gbps, streams, most):
    assert settings(ap_antennas=antennas, fronthaul_gbps=gbps, streams=streams).system.max_served == most


@pytest.mark.parametrize(
    "assignment, message",
    [
        ("system.fronthaul_gbps=1", "K_max is 0"),
        ("system.streams=3", "3 streams need"),
        ("system.users=1000", "no room for data"),
        ("system.clusters=11", "more than the 10 APs"),
        ("system.clusters=[0,1]", "2 labels for 10 APs"),
        ("system.clusters=many", "system.clusters cannot be"),
        ("system.clusters=true", "cannot be true"),
        ("system.antenas=4", "did you mean"),
        ("users=4", "did you mean system.users"),
        ("system.noise_dbm=nan", "finite"),
        ("system.aps=100000", "system.aps cannot be"),
        ("system={aps: 6000, clusters: 1}", "over the maximum"),
        ("policy=os:system", "policy cannot be"),
        ("seed=!!python/object/apply:os.getcwd []", "no tags"),
        ("system={users: 2, pilots: 4, pilot_assignment: [0, 2]}", "a pilot from 0 to 1"),
        ("system.fronthaul_gbps=nan", "cannot be nan"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_mistakes_name_their_cause(assignment, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.load_config(parse_assignment(assignment))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_settings_as_people_type_them(tmp_path, encoding):
    path = tmp_path / "mine.yaml"
    path.write_bytes(
        "System:\r\n\tNoise_dBm: −90 \r\n\tprecoder: MMSE\r\n\taps: 010\r\ntrain.learning_rate: 1e-3\r\n".encode(
            encoding
        )
    )
    config = cfml.load_config(path)
    assert (config.system.noise_dbm, config.system.precoder, config.system.aps) == (-90, "mmse", 10)
    assert config.train.learning_rate == 0.001


def test_a_setting_given_twice_is_refused(tmp_path):
    (tmp_path / "twice.yaml").write_text("system.aps: 5\nsystem:\n  aps: 6\n")
    with pytest.raises(cfml.InputError, match="set twice"):
        cfml.load_config(tmp_path / "twice.yaml")


def test_named_systems_load_and_the_paper_is_the_default():
    assert len([cfml.load_config(path) for path in NAMED.rglob("*.yaml")]) > 10
    assert cfml.load_config("paper").model_dump() == cfml.load_config().model_dump()


def test_the_manual_lists_every_setting():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert all(f"| {' | '.join(row)} |" in page for row in settings_table.rows())
    assert all(f"| `{name}` |" in page for name in setting_fields())


@pytest.mark.parametrize("page, names", [("solvers", POLICIES), ("model", RULES), ("model", OBJECTIVES)])
def test_the_manual_lists_every_policy_rule_and_objective(page, names):
    terms = re.findall(r"(?m)^(?:\| |- \*\*)([^|*]+)", (ROOT / "docs" / f"{page}.md").read_text())
    assert [name for name in names if not any(f"`{name}`" in term for term in terms)] == []


def test_a_copy_with_other_settings_keeps_nothing_of_the_old():
    config = cfml.load_config()
    assert (config.criterion.name, config.system.max_served, config.system.reuses_pilots) == ("sum", 9, False)
    system = config.system.model_copy(update={"fronthaul_gbps": 7, "pilots": 4})
    assert (system.max_served, system.reuses_pilots) == (4, True)
    assert config.model_copy(update={"objective": "fair"}).criterion.name == "fair"


def test_every_setting_that_a_message_or_a_docstring_names_exists():
    sections = {name.partition(".")[0] for name in setting_fields() if "." in name}
    pattern = re.compile(rf"(?<![\w./])(?:{'|'.join(sections)})\.[a-z_0-9]+\b(?![.(]\w)")
    texts = [
        node.value
        for path in (ROOT / "cfml").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value
    ]
    named = {name for text in texts for name in pattern.findall(text)} - {"system.tex"}  # a file
    assert len(named) > 30 and named - setting_fields().keys() == {"statistics.serves"}  # an attribute in an example


def test_one_moving_user_is_enough_for_a_speed_to_count():
    with pytest.warns(cfml.CfmlWarning, match="user_speed_kmh changes nothing"):
        cfml.load_config({"system": {"users": 2, "user_speed_kmh": [0, 50]}})
