"""Finds the decisions in a CSV file or a workbook, in the layouts that people use for them.

- A row for each player and a column for each decision, as `solve --out` writes it.
- A row for each decision: its player, its name and its value, or `PLAYER.decision` and its value.
  Of several columns of values, the one that counts is titled by the game, "value" or the player.
- A column for each `PLAYER.decision`, above rows of values, as in a sweep's table.
- A sheet for each player, with either of the last two layouts.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._base.errors import DataError
from .documents import Grid
from .text import clean, is_number, is_remark, key_of, parse_number

Variables = Mapping[str, Mapping[str, Any]]
Decision = tuple[str, str]


@dataclass(frozen=True)
class Entry:
    """A decision's cell. `beside` holds its row's other cells by their titles, such as "game"."""

    player: str
    name: str
    cell: Any
    place: str
    decimal: str | None
    beside: Mapping[str, Any]
    # Whether the table is a result that chaingame wrote.
    reported: bool

    def number(self, title: str | None = None) -> Any:
        cell = self.cell if title is None else self.beside[title]
        try:
            return parse_number(cell, self.decimal) if isinstance(cell, str) else cell
        except ValueError as error:
            raise DataError(
                f"{self.place}, {title or f'{self.player}.{self.name}'}: {error}."
            ) from None


class _Index:
    """Finds what a cell names, exactly or else whatever its case. A name of two things is none."""

    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        self._exact: dict[str, set[Any]] = {}
        self._loose: dict[str, set[Any]] = {}
        for name, thing in pairs:
            self._exact.setdefault(clean(name), set()).add(thing)
            self._loose.setdefault(key_of(name), set()).add(thing)

    def find(self, cell: Any, *, exactly: bool = False) -> Any:
        text = "" if cell is None else clean(cell)
        # A table that chaingame wrote puts an apostrophe before a name that looks like a formula.
        found = self._exact.get(text) or self._exact.get(text.removeprefix("'"))
        found = found or (None if exactly else self._loose.get(key_of(text)))
        return next(iter(found)) if found and len(found) == 1 else None


class Finder:
    """Finds one game's decisions. `games` are all the model's."""

    def __init__(self, variables: Variables, game: str, games: Collection[str]) -> None:
        owned = [(player, name) for player, own in variables.items() for name in own]
        self._game, self._games = game, _Index((name, name) for name in games)
        self._players = _Index((player, player) for player in variables)
        self._own = {p: _Index((name, (p, name)) for name in own) for p, own in variables.items()}
        self._bare = _Index((name, (p, name)) for p, name in owned)
        self._whole = _Index((f"{p}.{name}", (p, name)) for p, name in owned)
        self._in_model = _Index((variables[p][name].name, (p, name)) for p, name in owned)
        self._in_results = _Index((f"{p}.{n}" + "_" * (n == "payoff"), (p, n)) for p, n in owned)
        self._names = _Index((name, True) for _, name in owned)

    def _decision(self, cell: Any, player: str | None, reported: bool) -> Decision | None:
        """A result's other columns, such as a parameter Q beside a decision q, are no decisions."""
        if reported:
            return (self._own[player] if player else self._in_results).find(cell, exactly=True)
        if player is not None and self._names.find(cell):
            return self._own[player].find(cell)
        return self._whole.find(cell) or self._in_model.find(cell) or self._bare.find(cell)

    def _is_decision(self, cell: Any) -> bool:
        indexes = self._names, self._whole, self._in_model, self._in_results
        return isinstance(cell, str) and any(index.find(cell) for index in indexes)

    def _player(self, cells: Iterable[Any]) -> str | None:
        return next(filter(None, map(self._players.find, cells)), None)

    def entries(self, grid: Grid, sheet: str) -> Iterator[Entry]:
        owner = self._players.find(sheet)
        header: list[Any] = []
        # Whether the header names decisions, and whether a row of values has been read below it.
        across = begun = reported = False
        for number, cells in grid.rows if owner or not is_remark(sheet) else ():
            if str(cells[0]).startswith("#") and not self._players.find(cells[0]):
                continue
            named = [k for k, cell in enumerate(cells) if self._is_decision(cell)]
            if named and cells[:2] == ["parameter", "value"] and "message" in cells:
                raise DataError(
                    f"{grid.place}: this table holds elasticities, not decisions. Write a point "
                    "with solve --out."
                )
            games = self._lists_games(cells)
            if games or self._is_header(cells, named, header, across=across, begun=begun):
                header, across, begun = cells, bool(named) and not games, False
                reported = games or _is_result(cells)
                continue
            beside = {clean(t): c for t, c in zip(header, cells, strict=False) if t is not None}
            place = f"{grid.place}, row {number}"
            if across and (not named or reported):
                found = self._across(cells, header, owner, reported)
            elif named:
                found = self._along(
                    cells, named[0], [] if across else header, owner, reported, place
                )
            elif begun and all(cell is None or is_number(cell) for cell in cells):
                raise DataError(f"{place}: '{cells[-1]}' has no decision's name beside it.")
            else:
                begun |= reported
                continue
            begun = True
            for k, cell in enumerate(cells) if found and header else ():
                title = header[k] if k < len(header) else None
                if k > min(found) and k not in found and title is None and is_number(cell):
                    raise DataError(
                        f"{place}: '{cell}' is in column {k + 1}, which has no header. Give each "
                        "decision one number, with a decimal point and no thousands separator."
                    )
                grid.refuse_split_number(number, cells, k, title)
            for k, decision in found.items():
                yield Entry(*decision, cells[k], place, grid.decimal, beside, reported)

    def _lists_games(self, cells: list[Any]) -> bool:
        """Whether this is the header that `solve --game all` writes."""
        return cells[:1] == ["quantity"] and any(map(self._games.find, cells[1:]))

    def _is_header(
        self, cells: list[Any], named: list[int], header: list[Any], *, across: bool, begun: bool
    ) -> bool:
        listed = not across and (any(map(_is_value, header)) or self._lists_games(header))
        if any(map(is_number, cells)):
            return False
        if not named:
            return any(map(_is_value, cells)) or not (across or begun or listed)
        # The title 1.price, of a player called 1, is no figure.
        later = [cell for k, cell in enumerate(cells) if k > named[0] and k not in named]
        if any(map(_begins_as_number, later)) and not _is_result(cells):
            return False
        # A decision whose value is left blank is no header.
        return len(named) > 1 or not (listed or self._player(cells[: named[0]]))

    def _across(
        self, cells: list[Any], header: list[Any], owner: str | None, reported: bool
    ) -> dict[int, Decision]:
        """A row below the names of decisions."""
        pairs = list(zip(header, cells, strict=False))
        labels = [cell for title, cell in pairs if key_of(title) == "player"]
        if not labels and not reported:
            # Row numbers and figures may look like a player called 1.
            labels = [cell for title, cell in pairs if title and not self._is_decision(title)][:1]
            labels += [c for t, c in pairs if not self._is_decision(t) and not is_number(c)]
            named = {self._players.find(label) for label in labels if not is_number(label)}
            if len(named - {None}) > 1:
                raise DataError(
                    f"A row names several players: {', '.join(map(str, cells))}. Give the title "
                    "'player' to the column of the one who decides."
                )
        player = self._player(labels) or (None if reported else owner)
        return {
            k: decision
            for k, (title, cell) in enumerate(pairs)
            if cell is not None and (decision := self._decision(title, player, reported))
        }

    def _along(
        self,
        cells: list[Any],
        at: int,
        header: list[Any],
        owner: str | None,
        reported: bool,
        place: str,
    ) -> dict[int, Decision]:
        """A row that names its decision in the cell `at`."""
        titles = {k: title for k, title in enumerate(header) if k != at and title is not None}
        games = {k: name for k, title in titles.items() if (name := self._games.find(title))}
        columns = [k for k, name in games.items() if name == self._game]
        columns = columns or [k for k, title in titles.items() if _is_value(title)]
        players = {k: p for k, t in titles.items() if k > at and (p := self._players.find(t))}
        if players and not columns:
            found = {k: self._own[p].find(cells[at]) for k, p in players.items() if k < len(cells)}
            if any(found.values()):
                return {k: one for k, one in found.items() if one and cells[k] is not None}
        if len(games) > 1 and not columns:
            raise DataError(f"{place}: there is no column for '{self._game}'. Give --game.")
        if not columns:
            after = [k for k in range(at + 1, len(cells)) if not is_remark(titles.get(k))]
            columns = [k for k in after if _begins_as_number(cells[k])]
            columns = columns[:1] + [k for k in columns[1:] if is_number(cells[k])]
            blank = [k for k in after if k in titles and cells[k] is None]
            if columns and blank and blank[0] < columns[0]:
                raise DataError(
                    f"{place}: '{cells[at]}' has nothing under '{titles[blank[0]]}', and it is not "
                    f"clear whether '{cells[columns[0]]}' is its value. Give the title 'value' to "
                    "the column of values."
                )
        columns = [k for k in columns if k < len(cells) and cells[k] is not None]
        labels = [cells[k] for k, t in titles.items() if key_of(t) == "player" and k < len(cells)]
        labels += [*cells[:at][::-1], *(cell for cell in cells[at + 1 :] if not is_number(cell))]
        player = None if reported else self._player(labels) or owner
        decision = self._decision(cells[at], player, reported)
        if decision and len(columns) > 1:
            raise DataError(
                f"{place}: '{cells[at]}' has several values, '{cells[columns[0]]}' and "
                f"'{cells[columns[1]]}'. Keep one, or give the title 'value' to one column alone."
            )
        return dict.fromkeys(columns, decision) if decision else {}


def _is_result(header: list[Any]) -> bool:
    """Whether these are the titles of a table that chaingame wrote."""
    payoffs = any(str(title).endswith(".payoff") for title in header)
    return (
        {"player", "payoff", "proof"} <= set(header)
        or {"game", "status"} <= set(header)
        or (payoffs and bool({"status", "probability"} & set(header)))
    )


def _is_value(title: Any) -> bool:
    return key_of(title).rstrip("0123456789._") == "value"


def _begins_as_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return is_number(cell) or (any(c.isdigit() for c in cell) and not cell[:1].isalpha())
