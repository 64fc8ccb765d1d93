"""The flags of `emulator analyze` that say what to change."""

import math

import pytest

import emulator as em


def test_all_weak_points_are_listed(emulator):
    lines = emulator("analyze ring --agents 9 --weak").out.split("\n")
    assert all(f"  {agent} → {(agent + 1) % 9}" in lines for agent in range(9))
    assert "Weak agents:" in lines and "Agents behind the bottleneck:" in lines
    result = emulator("analyze star --agents 5 --json").json()
    assert result["weak_agents"] == [0] and len(result["weak_arcs"]) == 8


def test_suggested_arcs_come_with_their_forecast_and_are_drawn(emulator, folder):
    result = emulator("analyze ring --agents 12 --suggest 1 --json --plot ring.svg").json()
    ring = em.topologies.ring(12)
    ring.add_edges_from(result["suggested_arcs"])
    assert ring.size() == 13 and result["suggested_forecast"] == em.analyze(ring).forecast
    assert "arcs to add" in (folder / "ring.svg").read_text("utf-8")


def test_arcs_on_offer_come_from_a_file_or_from_a_distance(emulator, folder):
    (folder / "links.csv").write_text("source,target\nhub,1\n1,2\n2,3\n")
    (folder / "spare.csv").write_text("source,target\n3,2\n3,1\n1,hub\n")
    text = emulator("analyze links.csv --suggest 5 --among spare.csv").out
    added = text.split("Arcs to add:\n")[1].replace("'", "").split("\n")
    assert sorted(added[:2]) == ["  1 → hub", "  3 → 1"] and "forecast" in added[2]
    result = emulator("analyze sensor-field --set agents=20 --suggest 1 --within 0.4 --json").json()
    places = em.load_scenario("sensor-field", {"topology.agents": 20}).topology.nodes(data="pos")
    ((sender, receiver),) = result["suggested_arcs"]
    assert math.dist(places[sender], places[receiver]) <= 0.4


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--within 1", "Add --suggest"),
        ("--suggest 1 --within 1", "needs a pos"),
        ("--suggest 1 --within 1 --among a.csv", "one of them"),
        ("--suggest -1", "whole number"),
    ],
)
def test_flags_that_cannot_work_are_refused(emulator, flags, words):
    result = emulator(f"analyze ring --agents 4 {flags}")
    assert result.code == 2 and words in result.err


def test_new_arcs_keep_the_gain_of_optimized_weights(emulator, shared):
    flags = "--value delivery --threshold 0.3 --component largest --suggest 2 --json"
    result = emulator(f"analyze {flags}", shared / "inputs" / "connectivity.txt").json()
    assert result["suggested_forecast"] < result["forecast"]
