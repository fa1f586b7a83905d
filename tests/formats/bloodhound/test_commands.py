"""The invented company and the manual, and what the commands show of a collection."""

import json
import re
import zipfile
from pathlib import Path

import pytest

import decoyjax as dj
from decoyjax.analysis.measures import measures_in
from decoyjax.cli.app import main
from decoyjax.formats.bloodhound import kinds, properties, read_directory
from experiments.collections_generator import write_collection
from tests.formats.bloodhound.support import edges, exports, office, write, zipped
from tests.plans import words

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "configs/directory/collection.zip"


def test_the_example_is_what_the_generator_writes(tmp_path):
    def contents(path):
        with zipfile.ZipFile(path) as archive:
            return {name: json.loads(archive.read(name)) for name in archive.namelist()}

    write_collection(tmp_path / "fresh.zip")
    assert contents(tmp_path / "fresh.zip") == contents(EXAMPLE)


def test_the_example_has_the_derived_edges_that_were_built_into_it():
    found = {re.sub(r"[@.]CORP\.EXAMPLE", "", edge) for edge in edges(read_directory([EXAMPLE]))}
    assert {edge for edge in found if edge.endswith(" CORP.EXAMPLE") and "Get" not in edge} == {
        f"{start} CORP.EXAMPLE"
        for start in [
            *("SVC-SYNC DCSync", "CA-1 GoldenCert", "BUILD ADCSESC1", "WEBOPS ADCSESC4"),
            *("HELPDESK ADCSESC9a", "DOMAIN ADMINS ADCSESC9a", "DBA-1 ADCSESC9a"),
            *("PRINT-1 CoerceToTGT", "DC-1 DCFor", "DC-2 DCFor", "FORMER-ADMIN WriteDacl"),
            *("LAB SameForestTrust", "PARTNER.EXAMPLE CrossForestTrust"),
            *(f"DOMAIN ADMINS {kind}" for kind in ("Owns", "GenericAll", "ADCSESC1", "ADCSESC4")),
        ]
    }
    assert found >= {
        *("HELPDESK CanRDP JUMP-1", "SERVEROPS CanPSRemote SYNC-1", "DBA ExecuteDCOM FILE-1"),
        *("PKIOPS AdminTo CA-1", "HELPDESK AdminTo WS-HR-01"),
        *("DOMAIN USERS MemberOf AUTHENTICATED USERS", "AUTHENTICATED USERS MemberOf EVERYONE"),
    }
    assert any(edge.startswith("SVC-INVENTORY SyncLAPSPassword WS-") for edge in found)


def test_the_manual_lists_the_chances_and_the_allow_list():
    text = (ROOT / "docs/bloodhound.md").read_text()
    rows = re.findall(r"^\| ([\d.]+) \| [^|]+ \| (.*) \|$", text, re.MULTILINE)
    listed = {kind: float(p) for p, names in rows for kind in re.findall(r"`(\w+)`", names)}
    assert listed == kinds.CHANCES
    assert all(f"`{key}`" in text for key in properties.ALLOWED)


def test_a_problem_file_merges_paths_and_tells_a_set_default_from_an_unset_one(tmp_path):
    lists = office()
    zipped(tmp_path / "computers.zip", {"computers": lists.pop("computers")})
    zipped(tmp_path / "rest.zip", lists)
    text = """
    [model]
    bloodhound = ["computers.zip", "rest.zip"]
    detection = 1.0
    [[attackers]]
    name = "table"
    [[attackers]]
    name = "flat"
    model.default_probability = 0.8
    """
    result = dj.evaluate(dj.load_problem(write(tmp_path / "p.toml", text)))
    assert result.attackers["table"].target_probability == pytest.approx(0.9 * 0.7)
    assert result.attackers["flat"].target_probability == pytest.approx(0.8**3)


@pytest.mark.slow
def test_nothing_off_the_allow_list_reaches_any_output(tmp_path, capsys, caplog):
    private = ["userpassword", "unixpassword", "description", "email", "displayname", "notes"]
    # Allowed for matching, but never to be shown.
    private += ["distinguishedname", "samaccountname"]
    secrets = dict.fromkeys(private, "hunter2")
    zipped(write(tmp_path / "in/c.zip", ""), office(**secrets))
    for kind, text in exports(**secrets).items():
        write(tmp_path / f"in/{kind}.json", text)
    problem = tmp_path / "out/p.toml"
    problem.parent.mkdir()
    for code, *arguments in [
        (0, "inspect", tmp_path / "in", "--all", "--starter", problem),
        (0, "solve", problem, "--set", "defense.decoys=['IDLE']", "--out", problem.parent),
        (2, "evaluate", problem, "--set", "model.foothold=hunter"),
    ]:
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        assert stop.value.code == code
    shown = "".join(capsys.readouterr()) + caplog.text
    written = b"".join(path.read_bytes() for path in problem.parent.rglob("*") if path.is_file())
    for output in (shown.encode(), written):
        assert b"DESK" in output and b"hunter2" not in output.lower()


def test_a_plan_names_the_templates_behind_an_edge_and_what_the_collection_misses():
    problem = dj.load_problem(EXAMPLE.with_name("problem.toml"), {"defense.fixes.on": "all"})
    fix = {"fixes": ["BUILD@CORP.EXAMPLE:ADCSESC1 CORP.EXAMPLE"]}
    (measure,) = measures_in(problem, problem.space.encode(fix))
    assert words(problem, [measure])[0].endswith("by way of the template BUILD AGENT@CORP.EXAMPLE")
    assert "Sessions were collected on" in " ".join(problem.attackers[0].graph.blind_spots)
    with pytest.raises(dj.InputError, match=r"Did you mean 'BUILD@CORP\.EXAMPLE'"):
        dj.load_problem(EXAMPLE.with_name("problem.toml"), {"model.foothold": ["build"]})
