"""The audit finds which printed figures hold, by computing it."""

from functools import cache

from pytest import approx

from chaingame._audit.audit import audit

audited = cache(audit)


def points(model, table=None):
    return [point for point in audited(model)["points"] if table in (None, point["table"])]


def entry(point, quantity):
    return next(entry for entry in point["entries"] if entry["quantity"] == quantity)


def verdicts(model, source):
    return [claim["verdict"] for claim in audited(model)["claims"] if claim["source"] == source]


def test_esmaeilis_tables_1_and_2_reproduce_within_a_tenth():
    rows = points("seller-buyer", "Table 1") + points("seller-buyer", "Table 2")
    entries = [entry for point in rows for entry in point["entries"]]
    assert len(entries) == 60 and all(point["is_equilibrium"] for point in rows)
    assert max(abs(entry["printed"] - entry["computed"]) for entry in entries) <= 0.1


def test_esmaeilis_other_tables_are_not_equilibria():
    others = [point for point in points("seller-buyer") if "seller-led" not in point["case"]]
    assert len(others) == 22 and not any(point["is_equilibrium"] for point in others)
    assert entry(others[1], "lambda")["computed"] == approx(0.5272, abs=1e-4)


def test_only_huangs_retailers_are_at_their_best():
    gains = {"s1": 512_000, "s2": 245_000, "s3": 14_000, "manufacturer": 353_000}
    assert points("three-echelon")[0]["deviators"] == approx(gains, abs=500)
    assert verdicts("three-echelon", "Section V (3)") == ["holds", "holds", "fails"]


def test_naeijs_conclusion_reverses():
    uniform, separate, *_ = rows = points("vmi-advertising")
    assert [point["is_equilibrium"] for point in rows] == [False, True, False, False]
    assert entry(uniform, "manufacturer.payoff")["after_reaction"] == approx(368_665, abs=1)
    assert [e["quantity"] for e in separate["entries"] if e["verdict"] != "agrees"] == ["r2.payoff"]
    assert verdicts("vmi-advertising", "Section 6.1") == ["fails"]


def test_rajabis_point_confirms_the_equations_but_is_no_equilibrium(cli):
    (point,) = cli("reproduce", "perishable", "--json").json["models"][0]["points"]
    assert entry(point, "r1.payoff")["at_printed_point"] == approx(1_557_100, abs=1)
    assert entry(point, "producer.payoff")["at_printed_point"] == approx(3_138_079, abs=1)
    assert entry(point, "r2.price")["after_reaction"] == approx(4_176_215, abs=1)
    assert set(point["deviators"]) == {"producer", "r1", "r2"}
