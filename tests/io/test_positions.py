import numpy as np
import pytest
from scipy.spatial.distance import pdist

import cfml
from tests import warned
from tests.helpers import FIXTURES, run

INPUTS = FIXTURES / "inputs"
METRES = [[0, 0], [300, 40], [100, 500], [400, 400]]


@warned.of("has no names")
@pytest.mark.parametrize(
    "name, expected",
    [
        *((f"{name}.csv", METRES) for name in ("km", "z-bare", "id-name")),
        ("3dec.csv", [[0, 0], [300.125, 40.375], [100.512, 500.001], [400.333, 400.667]]),
        ("complex.csv", [[10.5, 20], [300, 40], [100, 500]]),
        ("complex.mat", METRES[:3]),
    ],
)
def test_each_kind_of_file(name, expected):
    gains = cfml.read_gains(INPUTS / "named.csv") if len(expected) == 4 else None
    assert cfml.read_positions(INPUTS / f"positions-{name}", gains).tolist() == expected


@pytest.mark.parametrize("name", ["latlon", "qgis"])
def test_degrees_keep_their_distances(name):
    with pytest.warns(cfml.CfmlWarning, match="UTM zone 30N"):
        found = cfml.read_positions(INPUTS / f"positions-{name}.csv", cfml.read_gains(INPUTS / "named.csv"))
    lat, lon = np.radians([[54.58, 54.581, 54.583, 54.585], [-5.93, -5.935, -5.931, -5.94]])
    globe = 6_385_000 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)
    assert pdist(found) == pytest.approx(pdist(globe), rel=0.003)
    assert found[3, 0] < found[0, 0] and found[3, 1] > found[0, 1]


def test_users_across_a_zones_edge_stay_beside_their_aps(tmp_path):
    (tmp_path / "aps.csv").write_text("N,E\n54.58,-5.999\n54.581,-5.998")
    (tmp_path / "users.csv").write_text("N,E\n54.58,-6.001\n54.581,-6.002")
    (tmp_path / "gains.csv").write_text("-98,-121\n-117,-102")
    flags = "--positions", "aps.csv", "--user-positions", "users.csv"
    ended = run("allocate", "gains.csv", *flags, "--columns", "lat=N,lon=E", cwd=tmp_path)
    assert ended.returncode == 0 and ended.stderr.count("zone 30N") == 2


@pytest.mark.parametrize(
    "text, message",
    [
        ("lat,lon\n120,3\n121,4", "latitude past 90"),
        ("1,20,30\n2,40,50", "needs a header"),
        ("x;y\n1.040;2\n3;4", "thousands"),
        ("x (m),y (km)\n1,2\n3,4", "mixes the units"),
        ("1+2j\n3+4k", "line 2"),
    ],
)
def test_doubtful_positions_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(cfml.InputError, match=message):
        cfml.read_positions(tmp_path / "a.csv")


def test_simulated_users_stand_among_aps_in_map_coordinates(tmp_path):
    aps, config = cfml.read_positions(INPUTS / "positions-utm.csv"), {"system.wrap_around": False}
    with pytest.warns(cfml.CfmlWarning, match="centred on the APs"):
        far = cfml.evaluate(None, tmp_path, config, policies="epa", positions=aps, drops=3, figures=False)
    centred = aps - (aps.min(axis=0) + aps.max(axis=0)) / 2 + 500
    near = cfml.evaluate(None, tmp_path, config, policies="epa", positions=centred, drops=3, figures=False)
    assert far["policies"]["epa"]["sum_se"] == pytest.approx(near["policies"]["epa"]["sum_se"])
    with pytest.warns(cfml.CfmlWarning, match="raise system.area_m"):
        cfml.evaluate(None, tmp_path, policies="epa", positions=10 * aps, drops=1, figures=False)
