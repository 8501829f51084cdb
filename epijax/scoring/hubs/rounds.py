"""What one round of a hub wants of the data: which targets, for which weeks and locations."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal, NamedTuple

import pandas as pd

from epijax.data.tables.dates import parse_date
from epijax.data.units import COUNT, PERCENT, PROPORTION, Unit
from epijax.errors import InputError
from epijax.scoring.hubs.flusight import CATEGORIES, season_weeks
from epijax.scoring.hubs.tasks import Hub, Task
from epijax.scoring.hubs.validation import MODEL_ID, model_id_problems
from epijax.scoring.later_data import state_named

_WORDS = {"admissions": "hosp|admission", "deaths": "death", "cases": "case"}
# What a target's id and units say that it is, if not a count. The first that matches holds.
_UNIT_WORDS = {
    r"\b(cum|cumulative)\b": None,
    r"\b(percent|percentage|pct)\b|%": PERCENT,
    r"\b(prop|proportion|fraction)\b": PROPORTION,
    r"\b(rate|per|incidence)\b": Unit("rate"),
}
_UNITED_STATES = {"us", "usa", "united states", "united states of america"}
_WEEK = pd.Timedelta(days=7)
FROM_DRAWS = {"quantile", "median", "mean", "sample"}


class Target(NamedTuple):
    """A target in one of the hub's tasks, with the values of the columns that name it."""

    kind: Literal["weeks", "change", "peak size", "peak week"]
    name: str
    task: Task
    keys: Mapping[str, str]
    title: str

    def follows_from(self, weekly: str) -> bool:
        """Whether it is that weekly target, or a category or a peak of it."""
        return self.name == weekly or (self.kind != "weeks" and _subject(self.name) == _subject(weekly))

    def with_keys(self, round_id: str) -> "Target":
        """With the value of every column that is the same in all its rows."""
        task, keys = self.task, dict(self.keys)
        keys |= {task.round_column: round_id} if task.round_column else {}
        for column in task.keys:
            if column not in (*keys, "location", "horizon", "target_end_date"):
                keys[column], *others = task.ids[column].values
                if others:
                    raise InputError(
                        f"The hub wants {self.name!r} by {column}, which the forecast does not have. Use fit.hubverse."
                    )
        return self._replace(keys=keys)


class Request:
    """`weeks` has the last day of each horizon, and `season` those of the weeks among which a peak is sought."""

    def __init__(
        self,
        hub: str | PathLike[str],
        model_id: str,
        *,
        measure: str,
        unit: Unit = COUNT,
        target: str | None,
        only: str | None = None,
        last_day: pd.Timestamp,
        published: pd.Timestamp | None,
        horizon: int | None,
        reference_date: Any = None,
    ) -> None:
        """The round that follows data which end on `last_day`, and its weeks that end within `horizon` days, or all.

        The data's `target` brings the categories and peaks that follow from it, unless `only` names one target.
        """
        if not isinstance(model_id, str) or not re.fullmatch(MODEL_ID, model_id):
            raise InputError(f"The model id is {model_id!r}; give TEAM-MODEL, two names of letters, digits or _.")
        self.hub, self.model_id, self.unit = Hub(hub), model_id, unit
        self.warnings: list[str] = []
        offered = self._choose_targets(measure, only or target)
        self.warnings += model_id_problems(model_id, self.hub)
        start = self._first_week(offered[0].task)
        self.reference_date = _reference_date(offered, last_day, -start % _WEEK, published, reference_date)
        self.round_id = f"{self.reference_date:%Y-%m-%d}"
        targets = [one for one in offered if self.round_id in one.task.rounds]
        task = targets[0].task
        if "csv" not in task.formats:
            raise InputError(
                f"The hub takes {' and '.join(task.formats)} files only, and epijax writes CSV. Use fit.hubverse."
            )
        self.targets, self.season = self._in_season(targets, only)
        self.weeks = self._weeks(task, self.reference_date + start, last_day, horizon)

    @property
    def ends(self) -> pd.DatetimeIndex:
        """The last day of every week that the targets depend on. A change is from the week before the round."""
        before = [self.reference_date - _WEEK for target in self.targets if target.kind == "change"]
        return pd.DatetimeIndex(sorted({*self.weeks, *self.season, *before}))

    def codes(self, places: Mapping[str, tuple[str, float | None]]) -> dict[str, str]:
        """The hub's code of each location that it knows, given the location's own code and its population."""
        allowed, found = self.targets[0].task.ids["location"].values, {}
        for name, (code, population) in places.items():
            names = [code, name, "US" if name.casefold().replace("_", " ") in _UNITED_STATES else ""]
            state = state_named(name)
            # The country of Georgia is not the state.
            if state and (population is None or 0.8 < population / state.population < 1.25):
                names += [f"{state.fips:02d}", state.name, state.code]
            if known := [one for one in names if one in allowed]:
                found[name] = known[0]
        if not found:
            raise InputError(
                f"None of the locations ({', '.join(list(places)[:3])}) is among the hub's ({', '.join(allowed[:3])}). "
                "Give the hub's own target data, or name the locations by its codes."
            )
        return found

    def _choose_targets(self, measure: str, named: str | None) -> list[Target]:
        """The data's weekly target in each of its tasks, then those that follow from it. A guess is warned of."""
        unit, offered = self.unit, _offered(self.hub, self.unit)
        weekly = {one.name: one for one in offered if one.kind == "weeks"}
        if named:
            found = [one for one in offered if named in (one.name, *one.keys.values())]
            names = [name for name in weekly if any(one.follows_from(name) for one in found)]
        elif not unit.is_count:
            names = []  # two rates or shares may be of quite different things
        else:
            words = "" if measure == "counts" else _WORDS.get(measure, re.escape(measure.removesuffix("s")))
            names = [name for name, one in weekly.items() if re.search(words, one.title)]
        if len(names) != 1:
            kind = f"weekly {unit.kind}"
            listed = f"Its {kind}s are {', '.join(map(repr, weekly))}." if weekly else f"It asks for no {kind}."
            listed = listed if unit.is_count else f"The data's unit is {unit}. {listed}"
            raise InputError(
                f"The hub {self.hub.name} has {'several targets' if names else 'no target'} for "
                f"{repr(named) if named else unit.label(measure)}. "
                f"{listed} Give that hub's data, or say which target the data are with --hub-target."
            )
        if not named:
            self.warnings.append(f"The data name no target, so their {measure} are submitted as {names[0]!r}.")
        return [one for one in offered if one.follows_from(names[0])]

    def _first_week(self, task: Task) -> pd.Timedelta:
        """The time from a round's date to the end of its horizon 0, with a warning if that is a guess."""
        if self.hub.first_week is not None:
            return self.hub.first_week
        ends = task.ids["target_end_date"].values if "target_end_date" in task.ids else ()
        dates = pd.to_datetime([*task.rounds[:1], *ends[:1]], format="%Y-%m-%d", errors="coerce").dropna()
        if len(dates) < 2 or not (since := (dates[0] - dates[1]) % _WEEK):
            return pd.Timedelta(0)
        self.warnings.append(
            "The hub's weeks do not end on the weekday of its rounds, so horizon 1 is taken to be the week that ended "
            "before the round, as at RespiCast. Check that against the hub's rules."
        )
        return -since - _WEEK

    def _in_season(self, targets: list[Target], only: str | None) -> tuple[list[Target], pd.DatetimeIndex]:
        """The targets to submit, without peaks that the hub lists no weeks for, and the weeks that their peaks need."""
        listed = [week for one in targets if one.kind == "peak week" for week in one.task.outputs["pmf"].ids.values]
        season = season_weeks(listed, self.reference_date)
        targets = [one for one in targets if only is None or only in (one.name, *one.keys.values())]
        can_give = {"peak size": len(season) > 0, "peak week": list(season.strftime("%Y-%m-%d")) == sorted(listed)}
        if stale := [repr(one.name) for one in targets if not can_give.get(one.kind, True)]:
            reason = f"The hub lists no peak weeks for the season of {self.round_id}"
            if len(stale) == len(targets):
                raise InputError(f"{reason}, so it cannot take {stale[0]}. Use that season's tasks.json, or --peak.")
            self.warnings.append(f"{reason}. Left out: {' and '.join(stale)}.")
        chosen = [one for one in targets if can_give.get(one.kind, True)]
        season = season if any(one.kind in can_give for one in chosen) else season[:0]
        return [one.with_keys(self.round_id) for one in chosen], season

    def _weeks(self, task: Task, first: pd.Timestamp, last_day: pd.Timestamp, horizon: int | None) -> pd.Series:
        """The last day of each horizon to submit, with a warning if the forecast stops short of some."""
        weeks = pd.Series({step: first + step * _WEEK for step in sorted(map(int, task.ids["horizon"].values))})
        if "target_end_date" in task.keys:
            weeks = weeks[weeks.dt.strftime("%Y-%m-%d").isin(task.ids["target_end_date"].values)]
        ahead = (weeks - last_day).dt.days
        if not (ahead > 0).any():
            raise InputError(
                f"No week of the round {self.round_id} both ends after the data, on {last_day:%Y-%m-%d}, and ends a "
                "whole number of weeks after the round's date. Cut the data with --as-of or --end, or choose another "
                "round."
            )
        reached = ahead <= (ahead.max() if horizon is None else horizon)
        if not (reached & (ahead > 0)).any():
            raise InputError(
                f"A horizon of {horizon} days is too short for any of the hub's weeks: the first ends "
                f"{ahead[ahead > 0].min()} days after the data, and the last {ahead.max()}. "
                f"Give --horizon {ahead.max()}, or leave it out."
            )
        if not reached.all():
            last = weeks.index[reached][-1]
            self.warnings.append(f"The submission stops at horizon {last}; --horizon {ahead.max()} gives all.")
        wanted = (ahead > 0) | weeks.index.astype(str).isin(task.ids["horizon"].required)
        return weeks[reached & wanted]


def _unit_of(target: Mapping[str, Any]) -> Unit | None:
    """None for a running total. An id such as "prop ed visits" is believed before loosely worded units."""
    for text in (str(target.get("target_id")), str(target.get("target_units"))):
        for words, unit in _UNIT_WORDS.items():
            if re.search(words, text.lower().replace("_", " ")):
                base = re.search(r"per[ _]\d[\d,]*", str(target.get("target_units")))
                return Unit.parse(base[0]) if base and unit == Unit("rate") else unit
    return COUNT


def _offered(hub: Hub, unit: Unit) -> list[Target]:
    """The hub's targets that paths in this unit can give, weekly values first."""
    found = []
    for task in hub.tasks:
        has_places, has_weeks = "location" in task.keys, "horizon" in task.keys
        categories = task.outputs["pmf"].ids.values if "pmf" in task.outputs else ()
        for one in task.targets if has_places else ():
            name, wanted = str(one.get("target_id")), _unit_of(one)
            is_weekly = has_weeks and one.get("is_step_ahead") and one.get("time_unit") == "week"
            is_alike = wanted and wanted.kind == unit.kind and len({wanted.base, unit.base} - {None}) < 2
            is_peak, is_drawn = not has_weeks and name.startswith("peak "), task.outputs.keys() & FROM_DRAWS
            kinds: dict[Any, Any] = {
                "weeks": is_weekly and is_alike and is_drawn,
                "change": is_weekly and unit.is_count and "flu hosp" in name and set(categories) == set(CATEGORIES),
                "peak size": is_peak and is_alike and is_drawn,
                "peak week": is_peak and categories and one.get("target_type") == "date",
            }
            about = (name, task, one.get("target_keys") or {}, f"{name} {one.get('target_name')}".lower())
            found += [Target(kind, *about) for kind, holds in kinds.items() if holds]
    return sorted(found, key=lambda one: one.kind != "weeks")


def _subject(name: str) -> list[str]:
    """What a target is about: flu hosp, for each of FluSight's four targets of admissions."""
    return [word for word in name.split() if word not in ("wk", "inc", "peak", "week", "rate", "change")]


def _reference_date(
    targets: list[Target], last_day: pd.Timestamp, lag: pd.Timedelta, published: pd.Timestamp | None, given: Any
) -> pd.Timestamp:
    """The round of the first week after the data. It is dated `lag` after that week ends."""
    named = [name for one in targets if one.kind == "weeks" for name in one.task.rounds]
    rounds = pd.to_datetime(named, format="%Y-%m-%d", errors="coerce").dropna().sort_values()
    if rounds.empty:
        raise InputError(
            f"The hub's rounds, such as {named[:1]}, are not dates, so no week can be placed. Use fit.hubverse."
        )
    if given is None:
        earliest = last_day + lag + pd.Timedelta(days=1)
        if published is not None and earliest < published < last_day + 2 * _WEEK:
            earliest = published
        found = rounds[(rounds >= earliest) & (rounds < earliest + _WEEK)]
        when = f"in the week after the data, which end on {last_day:%Y-%m-%d}"
    else:
        earliest = parse_date(given, "reference_date")
        found, when = rounds[rounds == earliest], f"on {earliest:%Y-%m-%d}"
    if found.empty:
        nearest = rounds[abs(rounds - earliest).argmin()]
        raise InputError(
            f"The hub has no round {when}; the nearest is {nearest:%Y-%m-%d}. Update your copy of the hub, "
            "cut the data with --as-of, or choose a round with --reference-date."
        )
    return found[0]
