"""Traces, routes and other people's choices, in the layouts of public projects."""

import json
import re
import shutil
import warnings

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import cfml
from cfml.episodes.opening import open_worlds
from tests import warned
from tests.helpers import FIXTURES, run

pytestmark = warned.of_parts_left_out
INPUTS = FIXTURES / "inputs"
RIGHT = np.load(INPUTS / "trace_right.npy")
ALONE = {"system.clusters": "distributed"}


def table(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text.replace(" / ", "\n"))
    return tmp_path / name


def test_clock_times_sort_as_times():
    gains = cfml.read_gains(INPUTS / "late_user.csv")
    assert gains.db[:, 0].T.tolist() == [[-np.inf, -91, -92], [-100, -101, -102]]
    assert gains.times_s.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "heading, times, step_s",
    [
        ("time", ("9.5", "10", "10.5"), 0.5),
        ("time", ("-0.1", "0.0", "1e-1"), 0.1),
        ("Time (ms)", ("900", "950", "1000"), 0.05),
        ("time_ms", ("900", "950", "1000"), 0.05),
        ("t [s]", ("9,5", "10", "10,5"), 0.5),
        ("timestamp", ("1706608800000", "1706608800200", "1706608800400"), 0.2),
        ("time", ("+9e+08ns", "+1s", "1100 ms"), 0.1),
        ("time", ("23:59:59", "00:00:00", "00:00:01"), 1),
        ("time", ("11:59:58 AM", "12:00:00 PM", "12:00:02 PM"), 2),
        ("datetime", ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31 01:00:01Z"), 1),
        ("time", ("31/01/2024 23:59:59.5", "01/02/2024 00:00:00", "01/02/2024 00:00:00.5"), 0.5),
        ("time", ("01/02/2024 23:59", "01/03/2024 00:00", "01/03/2024 00:01"), 60),
        ("time", ("31-Dec-2023 23:59:59", "01-Jan-2024 00:00:00", "01-Jan-2024 00:00:01"), 1),
        ("time", ("09:59.5", "10:00.0", "10:00.5"), 0.5),
        ("time", ("0 days 23:59:59", "1 days 00:00:00", "1 days 00:00:01"), 1),
        ("time", ("10:00:00:500", "10:00:01:000", "10:00:01:500"), 0.5),
        ("time", ("20240331184959", "20240331185000", "20240331185001"), 1),
        ("utc_time", ("184959.00", "185000.00", "185001.00"), 1),
        ("datetime", ("739342.5", "739342.625", "739342.75"), 10_800),
        ("time", ("45321.5", "45321.50048828125", "45321.5009765625"), 42.1875),
        ("t [µs]", ("0", "500", "1000"), 0.0005),
        ("step", ("9", "10", "11"), None),
    ],
)
@pytest.mark.parametrize("layout", ["long", "wide", "stacked", "links"])
def test_times_in_any_form_and_layout(tmp_path, heading, times, step_s, layout):
    header, row = {
        "long": ("ap;user;gain_db", "a;u;{}"),
        "wide": ("ap1;ap2", "{};-120"),
        "stacked": ("ap;ue1;ue2", "a;{};-120"),
        "links": ("ap1_ue1;ap1_ue2", "{};-120"),
    }[layout]
    rows = [f"{times[step]};{row.format(-90 - step)}" for step in (1, 2, 0)]
    rows += [f"{time};b;-99;-99" for time in times] * (layout == "stacked")
    gains = cfml.read_gains(table(tmp_path, "\n".join([f"{heading};{header}", *rows])))
    assert gains.db[:, 0, 0].tolist() == [-90, -91, -92]
    assert gains.times_s is None if step_s is None else gains.times_s == pytest.approx([0, step_s, 2 * step_s], 1e-5)


@pytest.mark.parametrize("bad", ["NaN", "inf", "1s0"])
def test_a_time_that_is_none_names_its_line(tmp_path, bad):
    with pytest.raises(cfml.InputError, match="line 5"):
        cfml.read_gains(table(tmp_path, (INPUTS / "bad_time.csv").read_text().replace("NaN", bad)))


def test_times_in_an_unknown_form_keep_their_order_aloud(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="is no time that cfml knows"):
        gains = cfml.read_gains(table(tmp_path, "time,ap,user,gain_db / Tue 9h,a,u,-90 / Mon 9h,a,u,-91"))
    assert gains.db.ravel().tolist() == [-90, -91] and gains.times_s is None


def test_names_of_drops_that_look_a_little_like_times_keep_their_order(tmp_path):
    gains = cfml.read_gains(table(tmp_path, "drop,ap,user,gain_db / 2-10,a,u,-90 / 1-9,a,u,-91 / 1-10,a,u,-92"))
    assert gains.db.ravel().tolist() == [-90, -91, -92] and gains.times_s is None


def test_a_row_of_units_gives_that_of_the_times(tmp_path):
    assert cfml.read_gains(table(tmp_path, "time,ap1,ap2 / ms,dB,dB / 0,-90,-99 / 500,-91,-98")).times_s[1] == 0.5


def test_a_column_of_dates_goes_with_the_times(tmp_path):
    text = "date,time,cell,gain_db / 2024-05-01,23:59:59,a,-90 / 2024-05-03,00:00:00,a,-91"
    assert cfml.read_gains(table(tmp_path, text)).times_s.tolist() == [0, 86_401]


def test_a_cells_carriers_are_not_its_users(tmp_path):
    rows = " / ".join(f"{time},{carrier},100,-80" for time in range(3) for carrier in (1300, 6300))
    with pytest.raises(cfml.InputError, match=r"repeats the link|hold the same rows once"):
        cfml.read_gains(table(tmp_path, f"time,EARFCN,PCI,RSRP / {rows}"), tx_power_dbm=15)


@warned.of("put on steps")
@pytest.mark.parametrize("apart_s", [0.5, 0.45, 0.01])
@pytest.mark.parametrize("header, row", [("ap,user,gain_db", "a,u{0},{1}"), ("cell,gain_db", "c{0},{1}")])
def test_links_on_clocks_of_their_own_share_their_steps(tmp_path, apart_s, header, row):
    rows = (f"{time + apart_s * each},{row.format(each, -90 - time)}" for time in range(9) for each in range(2))
    worlds = open_worlds(ALONE, table(tmp_path, "\n".join([f"time,{header}", *rows])))
    assert worlds.config.episode.step_s == 1 and np.isfinite(worlds.source.by_drop["gains_db"][:9]).all()


@warned.of("put on steps")
def test_a_user_that_is_logged_less_often_does_not_flicker(tmp_path):
    rows = (f"{time},{user},{10 * time},{user}" for time in range(9) for user in (1, 2) if time % user == 0)
    worlds = open_worlds(
        {"system.shadowing_distance_m": 9}, routes=table(tmp_path, "\n".join(["time,user,x,y", *rows]))
    )
    assert worlds.routes[:, 1, 0].tolist() == list(range(0, 90, 10))


def test_a_long_gap_is_not_filled(tmp_path):
    file = table(tmp_path, " / ".join(["time,ap1", *(f"{time},-90" for time in (0, 1, 2, 3, 30, 31))]))
    with pytest.warns(cfml.CfmlWarning, match="nobody has a link in a gap of 27 s"):
        assert np.isfinite(open_worlds(ALONE, file).source.by_drop["gains_db"]).sum() == 6


def test_one_users_route_from_matlab():
    with pytest.raises(cfml.InputError, match="--tx-power-dbm"):
        cfml.read_gains(INPUTS / "one_route.mat")
    with pytest.warns(cfml.CfmlWarning, match="one step.*--axes aps,steps"):
        open_worlds(ALONE, cfml.read_gains(INPUTS / "one_route.mat", tx_power_dbm=30))
    np.testing.assert_allclose(
        cfml.read_gains(INPUTS / "one_route.mat", tx_power_dbm=30, axes="aps,steps"), RIGHT[..., :1]
    )


@warned.of("taken to be in watts")
@pytest.mark.parametrize("name, how, step_s", [("walk_ue*.csv", {}, 1), ("rsrp_stats.txt", {"tx_power_dbm": 0}, 0.2)])
def test_a_trace_brings_its_step(name, how, step_s):
    gains = cfml.read_gains(INPUTS / name, **how)
    np.testing.assert_allclose(gains, RIGHT, atol=1e-3)
    assert open_worlds(ALONE, gains).config.episode.step_s == step_s
    with pytest.warns(cfml.CfmlWarning, match="are played at your episode.step_s"):
        assert open_worlds({**ALONE, "episode.step_s": 5}, gains).config.episode.step_s == 5


def test_a_drive_test_has_no_link_where_a_cell_was_not_reported():
    gains = cfml.read_gains(INPUTS / "drive.csv", tx_power_dbm=18)
    assert gains.db.shape == (12, 2, 1) and gains.times_s.tolist() == list(range(12))
    assert gains.db[[0, 6], :, 0].tolist() == [[-96, -np.inf], [-np.inf, -105]]


def test_users_files_are_matched_by_ap_and_by_time(tmp_path):
    table(tmp_path, "time,ap1,ap2 / 0,-90,-100 / 1,-91,-101 / 2,-92,-102", "ue2.csv")
    table(tmp_path, "time,ap3,ap2 / 1.1,-110,-120 / 2.1,-111,-121 / 3.1,-112,-122", "ue10.csv")
    with pytest.warns(cfml.CfmlWarning, match="put on steps of 1 s"):
        gains = cfml.read_gains(tmp_path / "ue*.csv")
    assert (gains.ap_names, gains.user_names) == (["ap1", "ap2", "ap3"], ["ue2", "ue10"])
    assert gains.db[:, 1].T.tolist() == [[-100, -101, -102, -np.inf], [-np.inf, -120, -121, -122]]


def test_users_arrays_need_their_axes_and_one_length(tmp_path):
    for user in range(2):
        np.save(tmp_path / f"ue{user}.npy", RIGHT[..., user])
    with pytest.raises(cfml.InputError, match="--axes steps,aps"):
        cfml.read_gains(tmp_path / "ue*.npy")
    np.testing.assert_array_equal(cfml.read_gains(tmp_path / "ue*.npy@steps,aps"), RIGHT)
    np.save(tmp_path / "ue2.npy", RIGHT[:5, :, 0])
    with pytest.raises(cfml.InputError, match=r"ue2\.npy has 5 steps"):
        cfml.read_gains(tmp_path / "ue*.npy", axes="steps,aps")


def test_a_missed_second_is_filled_aloud_and_a_long_gap_is_refused(tmp_path):
    gains = cfml.read_gains(table(tmp_path, "time,ap1 / 0,-90 / 1,-91 / 2,-92 / 4,-94 / 5,-95"))
    with pytest.warns(cfml.CfmlWarning, match="short gaps were filled"):
        assert open_worlds(ALONE, gains).source.by_drop["gains_db"].ravel().tolist() == [-90, -91, -92, -92, -94, -95]
    with pytest.raises(cfml.InputError, match="a gap of 998 s"):
        open_worlds(ALONE, table(tmp_path, "time,ap1 / 0,-90 / 1,-91 / 2,-92 / 1000,-94"))


@pytest.mark.parametrize("columns", [None, "x=vehicle_x,y=vehicle_y,drop=timestep_time,user=vehicle_id"])
def test_sumos_routes(columns):
    routes = cfml.read_positions(INPUTS / "routes.csv", users=True, columns=columns)
    assert routes.shape == (12, 2, 2) and np.isnan(routes).any(axis=2).sum(axis=0).tolist() == [0, 3]
    assert open_worlds({"system.shadowing_distance_m": 9}, routes=routes).config.episode.step_s == 1
    assert routes[3].tolist() == [[142, 200], [442, 450]]


def test_routes_in_degrees_share_the_aps_projection(tmp_path):
    routes = table(tmp_path, "time,lat,lon / 10:00:00,50.85,4.35 / 10:00:02,50.852,4.353")
    with pytest.warns(cfml.CfmlWarning, match="UTM zone 31N"):
        config = {**ALONE, "system.shadowing_distance_m": 50}
        worlds = open_worlds(config, routes=routes, positions=INPUTS / "sites.csv")
    np.testing.assert_allclose(worlds.routes[:, 0], worlds.config.system.ap_layout[:2])
    assert worlds.config.episode.step_s == 2


def test_a_list_of_sites_with_the_times_of_their_survey_is_no_route(tmp_path):
    assert cfml.read_positions(table(tmp_path, "ap,time,x,y / a,10:00,0,0 / b,10:30,50,9")).shape == (2, 2)
    with pytest.raises(cfml.InputError, match="line 4 places the node of line 3 again"):
        cfml.read_positions(table(tmp_path, "user,time,x,y / a,0,0,0 / a,1,50,9 / a,1,51,9"), users=True)


@pytest.mark.parametrize(
    "given, step_s, users",
    [("walk_ue*.csv", 1, 2), ("drive.csv --tx-power-dbm 18", 1, 1), ("--routes routes.csv --set system.aps=3", 1, 2)],
)
def test_play_from_the_command_line(tmp_path, given, step_s, users):
    folder = shutil.copytree(INPUTS, tmp_path / "inputs")
    ended = run("play", *f"{given} --policies waterfill --episodes 1 --out o".split(), cwd=folder)
    assert ended.returncode == 0, ended.stderr
    config = json.loads((folder / "o/summary.json").read_text())["config"]
    assert (config["episode"]["step_s"], config["episode"]["steps"], config["system"]["users"]) == (step_s, 12, users)


def scored(file=INPUTS / "lists.mat", **more):
    return cfml.score(f"{file}@beta", f"{file}@rho", ALONE, **more)[0]


def cells(*lists):
    array = np.empty((1, len(lists)), object)
    array[0, :] = [None] * len(lists)
    for place, each in enumerate(lists):
        array[0, place] = np.array([each], float)
    return array


def test_each_users_list_of_aps():
    result = scored(serves=f"{INPUTS}/lists.mat@servingAPs")
    assert round(result.sum_se, 2) == 11.28 and result.serves.tolist() == [[1, 0], [0, 1], [1, 0]]
    own = loadmat(INPUTS / "lists.mat")
    from_arrays = cfml.score(10 * np.log10(own["beta"]), own["rho"], ALONE, serves=f"{INPUTS}/lists.mat@servingAPs")
    assert from_arrays.sum_se == pytest.approx(result.sum_se)


@pytest.mark.parametrize(
    "lists, serves",
    [
        (([1, 3], [2, 3]), [[1, 0], [0, 1], [1, 1]]),
        (([1], [2]), [[1, 0], [0, 1], [0, 0]]),
        (([1], [1]), [[1, 1], [0, 0], [0, 0]]),
        (([1, 3], []), [[1, 0], [0, 0], [1, 0]]),
        (([1, 2], [], [1]), [[1, 1], [0, 0], [1, 0]]),
        (([1, 4], [2]), "lists 4, and the 3 aps count from 1"),
        (([1], [1, 2], [1], [2]), "has 4 lists"),
    ],
)
def test_lists_of_any_lengths_for_users_or_for_aps(tmp_path, lists, serves):
    own = loadmat(INPUTS / "lists.mat")
    power_mw = 10.0 * np.array(serves) if isinstance(serves, list) else own["rho"]
    savemat(file := tmp_path / "own.mat", {"beta": own["beta"], "rho": power_mw, "S": cells(*lists)})
    with warnings.catch_warnings(action="ignore"):
        if isinstance(serves, str):
            with pytest.raises(cfml.InputError, match=re.escape(serves)):
                scored(file, serves=f"{file}@S")
        else:
            assert scored(file, serves=f"{file}@S").serves.tolist() == serves


def test_pilots_as_sequences(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="system.pilots=3"):
        assert scored(pilots=f"{INPUTS}/lists.mat@Phi").sum_se == scored(pilots=[0, 0]).sum_se
    np.save(tmp_path / "apart.npy", [[1, 1], [1, -1]])
    assert scored(pilots=tmp_path / "apart.npy").sum_se == scored().sum_se
    np.save(tmp_path / "skew.npy", [[1, 1j], [0, 1]])
    with pytest.raises(cfml.InputError, match="neither the same nor orthogonal"):
        scored(pilots=tmp_path / "skew.npy")
