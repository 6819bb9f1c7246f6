"""Scorecards side by side: the ranking, each track's figures, paired verdicts and arrivals by level."""

from collections import Counter
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from simharness.core.errors import InputError
from simharness.results import markup
from simharness.results.figures.styles import styles
from simharness.results.figures.suite import save_figure
from simharness.results.folder import write_text
from simharness.results.markup import ABSENT, Table
from simharness.results.pages import render
from simharness.results.scorecard import Estimate, Scorecard, difference, shared_tracks
from simharness.worlds.courses import LEVELS, TRACKS

HOW_SCORED = (
    "A track's score, from 0 to 100, is the mean of the lower bound over the time taken, with 0 for a flight "
    "that does not arrive, times the share of flights that end safely. The score is the mean of the five "
    "tracks, with 0 for one not entered. Higher is better, and brackets hold 95% intervals."
)
HOW_PAIRED = (
    "The lead is in points, over the tracks that both entered, flight by flight. It is a verdict if its "
    "interval excludes 0. Nothing corrects for the number of pairs."
)


def leaderboard_tables(cards: list[Scorecard]) -> list[Table]:
    """List the tables of each of the `groups` of some `cards`, with the comparable groups first."""
    tables = []
    for group in groups(cards):
        notes = [
            f"{card.name} is not comparable: {'; '.join(card.deviations)}."
            for card in group
            if card.deviations
        ]
        if notes:
            title, prefix = "Not comparable with the standard benchmark", "Not comparable: "
        else:
            version = group[0].benchmark["version"]
            title, prefix = f"Leaderboard of the standard benchmark, version {version}", ""
        tables.append(ranking(group)._replace(title=title, notes=(*notes, HOW_SCORED)))
        others = [by_track(group), failures(group), verdicts(group)]
        tables += [table._replace(title=prefix + table.title) for table in others if table.rows]
    return tables


def groups(cards: list[Scorecard]) -> list[list[Scorecard]]:
    """Split `cards` into groups that may stand in one table, with the comparable groups first.

    Each group is sorted by falling score. A name that has occurred before gets a number.
    """
    found: list[list[Scorecard]] = []
    seen = Counter[str]()
    for card in cards:
        seen[card.name] += 1
        name = card.name if seen[card.name] == 1 else f"{card.name} ({seen[card.name]})"
        card = replace(card, method=card.method | {"name": name})
        if group := next((group for group in found if all(_belong(card, other) for other in group)), None):
            group.append(card)
        else:
            found.append([card])
    ranked = [sorted(group, key=lambda card: -card.score.value) for group in found]
    return sorted(ranked, key=lambda group: not group[0].comparable)


def _belong(one: Scorecard, other: Scorecard) -> bool:
    """Return whether two scorecards may stand in one table."""
    if one.comparable != other.comparable:
        return False
    if not one.comparable:
        return bool(shared_tracks(one, other))
    are_disjoint = set(one.tracks).isdisjoint(other.tracks)
    return one.benchmark == other.benchmark and (are_disjoint or bool(shared_tracks(one, other)))


def ranking(cards: list[Scorecard]) -> Table:
    """Tabulate a group's `cards`, each with its overall score and its score in each track."""
    rows = []
    for card in cards:
        scores = {track: card.figures(track)["score"] for track in card.tracks}
        statuses = Counter(flight.status for flight in card.flights)
        by_tracks = (f"{found.value:.0f}" if (found := scores.get(track)) else ABSENT for track in TRACKS)
        counts = len(card.flights), statuses["success"], statuses["collision"]
        rows.append([card.name, cell(card.score, ".1f"), *by_tracks, *map(str, counts)])
    header = ["Method", "Score", *map(str.capitalize, TRACKS), "Flights", "Arrived", "Collided"]
    return Table("Leaderboard", header, rows, 1)


def by_track(cards: list[Scorecard]) -> Table:
    """Tabulate the figures of each track, for each of the `cards` that entered it."""
    formats = ".1f", ".2f", ".2f", ".2f"
    rows = [
        [track, card.name, *map(cell, card.figures(track).values(), formats)]
        for track in TRACKS
        for card in cards
        if card.of(track)
    ]
    header = ["Track", "Method", "Score", "Arrival rate", "Collision rate", "Time over the lower bound"]
    note = "The time is a geometric mean over a method's own arrivals, so it does not compare two methods."
    return Table("Each track", header, rows, 2, (note,))


def failures(cards: list[Scorecard]) -> Table:
    """Count the failed flights of each of the `cards` by cause, or by status where there is no cause."""
    counts = [Counter(one.cause or one.status for one in card.flights if not one.arrival_s) for card in cards]
    causes = [cause for cause, _ in sum(counts, Counter[str]()).most_common()]
    rows = [[cause.replace("_", " "), *(str(count[cause]) for count in counts)] for cause in causes]
    return Table("Why flights failed", ["Cause", *(card.name for card in cards)], rows, 1)


def verdicts(cards: list[Scorecard]) -> Table:
    """Tabulate the paired lead for each two of the `cards` that share a track, with the leader first."""
    rows = []
    for pair in combinations(cards, 2):
        if tracks := shared_tracks(*pair):
            first, second = pair if difference(*pair, tracks).value >= 0 else pair[::-1]
            lead = difference(first, second, tracks)
            verdict = "better" if lead.interval and lead.interval[0] > 0 else "no difference shown"
            over = "all" if len(tracks) == len(TRACKS) else ", ".join(tracks)
            rows.append([first.name, second.name, over, verdict, cell(lead, ".1f")])
    return Table(
        "Paired verdicts", ["Method", "Against", "Tracks", "Verdict", "Lead"], rows, 4, (HOW_PAIRED,)
    )


def cell(found: Estimate | None, spec: str) -> str:
    """Write what was `found` and its interval in the format `spec`, or a dash for None."""
    if found is None:
        return ABSENT
    ends = " [{}, {}]".format(*(format(end, spec) for end in found.interval)) if found.interval else ""
    return format(found.value, spec) + ends


def levels_figure(cards: list[Scorecard]) -> Figure:
    """Draw the arrival rate of each of the `cards` against the level, with a panel for each track."""
    figure, lines = Figure((12, 3.1), layout="constrained"), {}
    for axes, track in zip(figure.subplots(1, len(TRACKS), sharey=True), TRACKS, strict=True):
        for index, card in enumerate(cards):
            if flights := card.of(track):
                levels = sorted({flight.level for flight in flights})
                rates = [
                    np.mean([bool(one.arrival_s) for one in flights if one.level == at]) for at in levels
                ]
                aside = 0.3 * (index / len(cards) - 0.5)  # or equal rates would hide each other
                style = {
                    "color": styles(len(cards))[index].colour,
                    "marker": "osD^vP"[index % 6],
                    "markersize": 4,
                }
                (lines[index],) = axes.plot(np.add(levels, aside), rates, **style)
        axes.set(title=track.capitalize(), xlabel="Level", xticks=range(1, LEVELS + 1), ylim=(-0.05, 1.05))
    figure.axes[0].set_ylabel("Arrival rate")
    names = [cards[index].name.replace("$", r"\$") for index in sorted(lines)]
    figure.legend([lines[index] for index in sorted(lines)], names, loc="outside lower center", ncols=6)
    return figure


def write_leaderboard(path: Path, cards: list[Scorecard]) -> None:
    """Write the leaderboard of some `cards` to `path`.

    The suffix chooses a page, Markdown, LaTeX, a CSV of every flight, or the figure as PNG or PDF. The figure
    shows only the first group.

    Raises:
        InputError: For any other suffix.
    """
    tables, suffix = leaderboard_tables(cards), path.suffix.lower()
    if suffix == ".md":
        write_text(path, "\n".join(map(markup.as_markdown, tables)))
    elif suffix == ".tex":
        floats = (markup.as_latex(table, f"tab:standard-{n}") for n, table in enumerate(tables, 1))
        write_text(path, "\n".join(floats))
    elif suffix == ".csv":
        rows = [
            {"method": card.name, "comparable": card.comparable, **vars(flight)}
            for group in groups(cards)
            for card in group
            for flight in card.flights
        ]
        write_text(path, markup.as_csv(rows))
    elif suffix in (".png", ".pdf"):
        save_figure(levels_figure(groups(cards)[0]), path)
    elif suffix in (".html", ".htm"):
        with TemporaryDirectory() as folder:
            save_figure(levels_figure(groups(cards)[0]), picture := Path(folder, "levels.png"))
            render(path, "leaderboard.html", tables=tables, picture=picture, cards=cards)
    else:
        raise InputError(f"{path}: a leaderboard is written as .html, .md, .tex, .csv, .png or .pdf")
