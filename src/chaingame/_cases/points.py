"""Reads a point to verify: each player's decisions, or a result that chaingame wrote."""

import math
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

from .._base.errors import DataError, suggestion
from .documents import Grid, read_csv, read_document
from .draft import Draft
from .paths import lookup, resolve
from .point_tables import Entry, Finder, Variables
from .text import clean, is_number, key_of, parse_number

# By player and name.
Values = dict[tuple[str, str], float]


@dataclass
class Point:
    """The decisions in a file. `reported` says that chaingame wrote them."""

    values: Values
    reported: bool
    # The decisions after each outcome of Chance, by the outcome's label.
    plans: dict[str, Values] = field(default_factory=dict)


@dataclass(frozen=True)
class Setting:
    """What a point is read for. `outcomes` holds the draws' values by each outcome's label."""

    variables: Variables
    outcomes: Mapping[str, Mapping[str, float]]
    game: str
    games: Collection[str]
    draft: Draft
    # Whether the user named the game, and the paths that the user set.
    game_is_chosen: bool
    settings: Collection[str]


def read_point(path: Path, encoding: str | None, game: str | None) -> dict[str, Any]:
    """Tables come back as Grids, since only the game's names can tell their layout."""
    kind = path.suffix.lower()
    if kind in (".csv", ".tsv", ".txt"):
        return {"": read_csv(path, encoding)}
    if kind in (".xlsx", ".xlsm"):
        # The space keeps a sheet called "game" from passing for the name of one.
        return {f" {title}": grid for title, grid in read_document(path).items()}
    if kind not in (".json", ".toml"):
        raise DataError(f"{path}: a point is a .toml, .json, .csv or .xlsx file.")
    document = read_document(path, encoding)
    if document.get("format", 1) != 1:
        raise DataError(f"{path}: format {document['format']} needs a newer chaingame.")
    if "format" in document and _are_objects(rows := document.get("rows")):
        titles = list(dict.fromkeys(title for row in rows for title in row))
        cells = [titles, *([_plain(row.get(title)) for title in titles] for row in rows)]
        grid = Grid(str(path), list(enumerate(cells)) if titles else [], ".")
        return {"": grid, "game": document.get("game")}
    games = document.get("games") if "format" in document else None
    if games and isinstance(games, dict) and _are_objects(list(games.values())):
        if game is not None and game not in games:
            raise DataError(f"{path}: there is no game '{game}' in it, only {', '.join(games)}.")
        document = games[game or next(iter(games))]
    if _are_objects(listed := document.get("equilibria")) and len(listed) > 1:
        warnings.warn(f"{path} lists {len(listed)} equilibria. The first is checked.", stacklevel=1)
    if not isinstance(document.get("game", ""), str):
        raise DataError(f"{path}: 'game' must be the name of a game.")
    return document


def _are_objects(rows: Any) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(rows, list) and all(isinstance(row, dict) for row in rows)


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, dict | list) else value


def point_in(document: dict[str, Any], path: Path, setting: Setting) -> Point:
    tables = {title: grid for title, grid in document.items() if isinstance(grid, Grid)}
    point = _from_tables(tables, setting) if tables else _from_tree(document, path, setting)
    if point.plans:
        for label in (label for label in setting.outcomes if label not in point.plans):
            raise DataError(f"{path}: there are no decisions for the outcome {label}.")
    return point


def _from_tables(tables: Mapping[str, Grid], setting: Setting) -> Point:
    finder = Finder(setting.variables, setting.game, setting.games)
    entries = [entry for title, grid in tables.items() for entry in finder.entries(grid, title)]
    named = [entry for entry in entries if entry.beside.get("game") in setting.games]
    if own := [entry for entry in named if entry.beside["game"] == setting.game]:
        entries = own + [e for e in entries if e.beside.get("game") not in setting.games]
    elif named and not setting.game_is_chosen:
        other = named[0].beside["game"]
        raise DataError(f"{named[0].place}: this is a point of '{other}'. Give --game {other}.")
    draws = list(next(iter(setting.outcomes.values()), ()))
    point = Point({}, any(entry.reported for entry in entries))
    labels: dict[str, list[str]] = {}
    for entry in entries:
        place, key = f"{entry.place}, {entry.player}.{entry.name}", (entry.player, entry.name)
        value, targets = _number(entry.number(), place), [point.values]
        # A sweep, which has a status, may vary a parameter that has the name of a draw.
        drawn = [name for name in draws if entry.beside.get(name) is not None]
        if drawn and "status" not in entry.beside:
            if entry.place not in labels:
                given = {name: _number(entry.number(name), entry.place) for name in drawn}
                labels[entry.place] = _labels(given, setting, entry.place)
            targets = [point.plans.setdefault(label, {}) for label in labels[entry.place]]
        for values in targets:
            if key in values and (values is point.values or values[key] != value):
                raise DataError(
                    f"{place}: given twice. A point has one value for each decision, so keep only "
                    "the row that is to be checked."
                )
            values[key] = value
    for key in (key for plan in point.plans.values() for key in plan if key in point.values):
        raise DataError(
            f"{entries[0].place}: {'.'.join(key)} is given with and without an outcome."
        )
    for entry in {entry.place: entry for entry in entries if "status" in entry.beside}.values():
        _check_parameters(entry, setting)
    return point


def _check_parameters(entry: Entry, setting: Setting) -> None:
    """A sweep's row is a point of the case with that row's parameters, which precede its status."""
    titles, case = list(entry.beside), setting.draft.validated()
    for title in (t for t in titles[: titles.index("status")] if is_number(entry.beside[t])):
        path, value = title.removesuffix(" (%)"), entry.number(title)
        try:
            present = [lookup(case, key) for key in resolve(setting.draft, path)[0]]
        except DataError:
            continue
        except KeyError:
            present = [None]
        same = all(is_number(old) and math.isclose(old, value) for old in present)
        if path not in setting.settings and not (same if path == title else value == 0):
            raise DataError(
                f"{entry.place}: this point is for {title} = {value:.15g}, unlike the case. Give "
                + (f"--set {path}={value:.15g}." if path == title else f"--set {path}=VALUE.")
            )


def _labels(given: Mapping[str, Any], setting: Setting, place: str) -> list[str]:
    """Of the outcomes in which the draws have these values."""
    labels = [
        label
        for label, drawn in setting.outcomes.items()
        if all(
            n in drawn and isinstance(v, int | float) and math.isclose(drawn[n], v)
            for n, v in given.items()
        )
    ]
    if not labels:
        written = ", ".join(f"{name}={value}" for name, value in given.items())
        known = "; ".join(list(setting.outcomes)[:8]) or "none, since it has no Chance stage"
        raise DataError(f"{place}: {written} is not an outcome of this game. It has {known}.")
    return labels


def _from_tree(document: dict[str, Any], path: Path, setting: Setting) -> Point:
    point = Point(_decisions(document, path, setting.variables), "status" in document)
    outcomes = document.get("outcomes") or []
    if not _are_objects(outcomes):
        raise DataError(f"{path}: 'outcomes' must be a list, as solve --outcomes --json prints it.")
    plans = [_decisions(outcome, path, setting.variables) for outcome in outcomes]
    for outcome, plan in zip(outcomes, plans, strict=True):
        label, given = str(outcome.get("label")), outcome.get("given")
        given = given if given and isinstance(given, dict) else {"label": label}
        for one in [label] if label in setting.outcomes else _labels(given, setting, str(path)):
            if point.plans.setdefault(one, plan) != plan:
                raise DataError(f"{path}: the outcome {one} is given twice.")
    # The outcomes take precedence, so an edit to the expected values would go unseen.
    for key, value in point.values.items():
        planned = [plan[key] for plan in plans if key in plan]
        if len(set(planned)) == 1 and not math.isclose(planned[0], value):
            raise DataError(
                f"{path}: {'.'.join(key)} is {value} under 'players' but {planned[0]} under "
                "'outcomes'. Make them agree."
            )
    return point


def _decisions(document: dict[str, Any], path: Path, variables: Variables) -> Values:
    others = ("format", "game", "model", "outcomes", "label", "given", "probability")
    own = {k: v for k, v in document.items() if k in variables or k not in others}
    players = document.get("players", own)
    if not isinstance(players, dict):
        raise DataError(f"{path}: 'players' must hold each player's decisions.")
    found: Values = {}
    decisions = {n: p.get("decisions", p) if isinstance(p, dict) else p for n, p in players.items()}
    for key, value in _leaves(decisions):
        player = _match(key[0], variables, f"{path}: there is no player")
        names = key[1:]
        name = "".join([*names[:1], *([f"[{','.join(names[1:])}]"] if names[1:] else [])])
        name = _match(name, variables[player], f"{path}: '{player}' has no decision")
        if (player, name) in found:
            raise DataError(f"{path}, {player}.{name}: given twice.")
        found[player, name] = _number(value, f"{path}, {player}.{name}")
    return found


def assign(values: Values, place: str, variables: Variables, ruled: set[int]) -> None:
    """Put the values into the variables. One that a rule sets may be left to its rule."""
    missing = []
    for player, owned in variables.items():
        for name, variable in owned.items():
            number = values.get((player, name))
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)
                missing += [f"{player}.{name}"] * (number is None and id(variable) not in ruled)
            elif number not in (None, variable.value):
                raise DataError(
                    f"{place}, {player}.{name}: the model fixes it at {variable.value}."
                )
    if missing:
        raise DataError(
            f"{place}: no value for {', '.join(missing[:8])}"
            + ", ..." * (len(missing) > 8)
            + ". Each decision needs a number, under the name that solve prints for it."
        )


def _leaves(tree: dict[str, Any], *above: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, *above, key)
        else:
            yield (*above, key), value


def _match(written: str, known: Collection[str], complaint: str) -> str:
    matches = [name for name in (written, clean(written)) if name in known][:1]
    matches = matches or [name for name in known if key_of(name) == key_of(written)]
    if len(matches) != 1:
        raise DataError(f"{complaint} '{written}'. {suggestion(written, list(known))}")
    return matches[0]


def _number(value: Any, place: str) -> float:
    try:
        number = (
            parse_number(value, None if "," in value else ".") if isinstance(value, str) else value
        )
    except ValueError as error:
        raise DataError(f"{place}: {error}.") from None
    if not is_number(number) or not abs(number) <= sys.float_info.max:
        raise DataError(f"{place}: expected a finite number, not {value!r}.")
    return number
