import tomllib

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats.sources import read_model
from decoyjax.formats.starter import draft_for, starter_text
from decoyjax.formats.survey import settings_for, survey
from tests.formats.samples import NASIM, graph_text, refused, write

SHOP = """\
state,action,next_state,probability,cost
Internet,guess,Kiosk,0.5,30
Internet,guess,Internet,0.4,30
Internet,guess,EDR quarantine,0.1,30
Kiosk,pivot,Card vault,0.9,20
Kiosk,pivot,Account lockout,0.1,20
Kiosk,browse,Orders,1,5
Kiosk,scan,Staging copy,1,1
"""


def starter(folder, name, content, **targets):
    settings = settings_for([write(folder / name, content)], {})
    model = read_model(settings, folder)
    text = starter_text(draft_for(model, settings, survey(model, settings), targets), folder)
    return tomllib.loads(text), dj.load_problem(write(folder / "p.toml", text))


def offered(problem, key):
    return next(lever.names for lever in problem.levers if lever.key == key)


def test_each_end_of_a_table_gets_its_role_and_attacking_pays(tmp_path):
    written, problem = starter(tmp_path, "t.csv", SHOP)
    assert set(written["targets"]) == {"Card vault", "Orders"}
    assert (written["start"], written["sensors"]) == ("Internet", ["EDR quarantine"])
    assert written["defense"]["decoys"] == ["Staging copy"]
    assert not {"Internet", "Orders", "EDR quarantine"} & {*offered(problem, "tripwires")}
    assert [(one.aware, one.can_quit) for one in problem.attackers] == [(0, 1), (1, 1)]
    # He could quit, but goes on. He gets to the kiosk five times in six.
    found = dj.evaluate(problem)
    assert found.target_probability == pytest.approx(5 / 6, abs=1e-3)
    assert found.defender_value == pytest.approx(-found.target_probability)


def test_a_honeypot_on_the_only_way_in_is_no_decoy(tmp_path):
    edges = "source,target,probability\nout,honey gate,0.5\nhoney gate,db,0.5\n"
    written, _ = starter(tmp_path, "t.csv", edges + "honey gate,fake db,0.5\n")
    assert written["defense"]["decoys"] == ["fake db"] and written["model"]["detection"] == 0.2


def test_a_scenario_keeps_its_names_and_its_crown_jewel_gets_no_tripwire(tmp_path):
    text = NASIM.replace("    os: linux", "    name: payroll\n    os: linux")
    text = text.replace("access: 2", "access: user").replace("processes: []", "processes: [cron]")
    written, problem = starter(tmp_path, "n.yaml", text)
    assert list(written["targets"]) == ["root(payroll)"]
    assert written["model"]["remember"] == "needed"
    assert offered(problem, "tripwires") == ["access(1,0)", "access(2,0)"]
    by_address = {"defense.tripwires.exclude": ["access(2,1)", "access(1,0)"]}
    assert offered(dj.load_problem(tmp_path / "p.toml", by_address), "tripwires") == ["access(2,0)"]


def test_an_exposed_target_may_have_all_its_flaws_fixed(tmp_path):
    rows = ['1,"execCode(web,root)","OR",0']
    for n in range(10, 17):
        rows += [f'{n},"remote","AND",0', f'{n}0,"vulExists(web,v{n})","LEAF",1']
        rows += [f"1,{n},-1", f"{n},{n}0,-1"]
    written, _ = starter(tmp_path, "g.txt", "\n".join(rows))
    assert written["defense"]["fixes"]["count"] == 7 and "tripwires" not in written["defense"]


def test_a_long_attack_is_not_drowned_by_the_temperature(tmp_path):
    text = graph_text([(fact, [fact + 1] * (fact < 60)) for fact in range(1, 61)])
    written, _ = starter(tmp_path, "g.txt", text)
    value = (0.95 * 0.8 / (1 - 0.95 * 0.2 * 0.8)) ** 60
    assert np.isclose(written["attacker"]["temperature"], value / 100, rtol=0.5, atol=0)


def test_the_user_s_own_target_replaces_the_guesses(tmp_path):
    assert list(starter(tmp_path, "t.csv", SHOP, Kiosk=1)[0]["targets"]) == ["Kiosk"]
    with refused("no goal that an attack can reach"):
        starter(tmp_path, "t.csv", SHOP, Internet=1)


def test_an_asset_is_no_honeypot_or_alarm_whatever_else_its_name_holds(tmp_path):
    assets = {"Honeywell SCADA", "Old customer DB", "Alerts DB", "Crown jewels"}
    edges = "".join(f"out,{name},0.5\n" for name in [*sorted(assets), "honeypot-1", "alarm"])
    written, _ = starter(tmp_path, "t.csv", "source,target,probability\n" + edges)
    assert set(written["targets"]) == assets
    assert (written["defense"]["decoys"], written["sensors"]) == (["honeypot-1"], ["alarm"])
