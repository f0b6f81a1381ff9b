"""Completes a mapping with the guesses about a sample, and notes what is still open."""

from collections.abc import Iterator

from app.iso20022.items import Limits
from app.tabular.fields.events import EVENTS
from app.tabular.fields.headings import column_named, mapping_key
from app.tabular.fields.layout import AS_SENT, Layout
from app.tabular.fields.totals import DAILY_TOTALS
from app.tabular.files.detection import Format
from app.tabular.files.opening import open_grid
from app.tabular.guessing import codes, times
from app.tabular.guessing.columns import guess_columns, guess_split_time
from app.tabular.guessing.sample import Sample, SampleColumn, read_sample
from app.tabular.options import CLOCK_PART, DATE_PART, Mapping, TableOptions

_MOST_CODES = 40


def draft_of(
    format: Format, chunks: Iterator[bytes], options: TableOptions, limits: Limits
) -> "Draft":
    """Returns the draft for a table, as order events or as daily totals, whichever fits better."""
    given = options.parsed_mapping()
    with open_grid(format, chunks, options, limits) as grid:
        sample = read_sample(grid, given)
    events, totals = Draft(EVENTS, sample, given), Draft(DAILY_TOTALS, sample, given)
    if len(totals.named) == len(events.named):
        return totals if "transactions" in totals.named else events
    return totals if len(totals.named) > len(events.named) else events


class Draft:
    """A mapping for a sample in one layout.

    `given` is what the sender has said. `mapping` adds the guesses to that. It spells headings as
    the file does, and has an empty name for each column that is still unknown.
    """

    def __init__(self, layout: Layout, sample: Sample, given: Mapping) -> None:
        self.layout, self.sample, self.given = layout, sample, given
        self.mapping = given.model_copy(deep=True)
        if sample.needs_header:
            self.mapping.header.extend(column.heading for column in sample.columns)
        # Our names for each of the sample's columns. One that is not read has none.
        self.names: dict[SampleColumn, list[str]] = {column: [] for column in sample.columns}
        self.guessed_headings: set[str] = set()
        # For each of our columns, the values in the sample that are not our codes.
        self.foreign_codes: dict[str, list[str]] = {}
        self.guessed_codes: set[tuple[str, str]] = set()
        self._guess_columns(self._name_known_columns())
        self._match_codes()
        texts = list(self._times())
        self.time_formats = times.formats_for(texts)
        self.times_lack_zone = any(map(times.lacks_zone, texts))
        if len(self.time_formats) == 1 and not given.time.format:
            time = given.time.model_copy(update={"format": self.time_formats[0]})
            self.mapping = self.mapping.model_copy(update={"time": time})

    @property
    def named(self) -> set[str]:
        """Our columns that the table or a constant supplies."""
        names = [name for names in self.names.values() for name in names]
        names += [self._our_name(name) for name in self.given.constants]
        return {name.partition(".")[0] for name in names} & self.layout.headings.keys()

    @property
    def missing(self) -> list[str]:
        """Our columns that are needed, and that nothing supplies."""
        headings, named = self.layout.headings, self.named
        needed = [name for name, heading in headings.items() if heading.is_required]
        if not named.isdisjoint({"limit_price", "stop_price", "transaction_price"}):
            needed += [] if "price_notation" in named else ["price_currency"]
        return [name for name in needed if name not in named]

    def values_of(self, name: str) -> list[str]:
        """Returns the sample's distinct values for one of our columns."""
        return next((column.values for column, names in self.names.items() if name in names), [])

    def _our_name(self, name: str) -> str:
        """Returns our own name for a column that the mapping names, or else the name as it is."""
        for part in (DATE_PART, CLOCK_PART):
            if name.endswith(part):
                return self._our_name(name.removesuffix(part)) + part
        return column_named(self.layout, name) or name

    def _name_known_columns(self) -> list[SampleColumn]:
        """Names the columns that the mapping or their headings name, and returns the others."""
        entries = self.mapping.columns
        spellings = {mapping_key(heading): heading for heading in entries}
        ignored = set(map(mapping_key, self.given.ignore))
        skipped_by = set(map(mapping_key, self.given.skip))
        unknown = []
        for column in self.sample.columns:
            key = mapping_key(column.heading)
            if key in spellings:
                entries[column.heading] = entries.pop(spellings.pop(key))
            if key in ignored:
                continue
            if entry := entries.get(column.heading):
                names = [entry] if isinstance(entry, str) else entry
                self.names[column] = list(map(self._our_name, names))
            elif name := column_named(self.layout, column.heading):
                self.names[column] = [name]
            elif key not in skipped_by and (key or column.values):
                unknown.append(column)
        return unknown

    def _guess_columns(self, unknown: list[SampleColumn]) -> None:
        guesses = guess_columns(self.layout, self.sample, unknown, self.named)
        # A column that is headed "Time" may hold only the clock time.
        headed_time = [
            column
            for column, names in self.names.items()
            if names == ["time"] and not self.mapping.columns.get(column.heading)
        ]
        is_time_known = "time" in self.named or "time" in guesses.values()
        is_clock = any(times.is_clock(text) for each in headed_time for text in each.values[:1])
        if self.layout is EVENTS and (is_clock or not is_time_known):
            others = [column for column in unknown if column not in guesses]
            guesses |= guess_split_time(others + headed_time)
        for column in self.sample.columns:
            if column in guesses:
                self.names[column] = [guesses[column]]
                self.guessed_headings.add(column.heading)
            if column in guesses or column in unknown:
                self.mapping.columns[column.heading] = guesses.get(column, "")

    def _match_codes(self) -> None:
        """Puts the mapping's codes under our column names, and adds the obvious ones."""
        mapped = self.mapping.codes
        by_heading = {mapping_key(column.heading): names for column, names in self.names.items()}
        for key in list(mapped):
            pairs = mapped.pop(key)
            for name in by_heading.get(mapping_key(key)) or [self._our_name(key)]:
                mapped[name] = mapped.get(name, {}) | pairs
        for name, heading in self.layout.headings.items():
            if foreign := codes.foreign_codes(heading, self.values_of(name))[:_MOST_CODES]:
                self.foreign_codes[name] = foreign
            for code, ours in codes.obvious_codes(heading, foreign).items():
                if code not in mapped.setdefault(name, {}):
                    mapped[name][code] = ours
                    self.guessed_codes.add((name, code))

    def _times(self) -> Iterator[str]:
        """Yields the first values of all the columns of times. Two parts are joined by a space."""
        columns = {name: column for column, names in self.names.items() for name in names}
        for name, heading in self.layout.headings.items():
            day, clock = columns.get(name + DATE_PART), columns.get(name + CLOCK_PART)
            if day and clock:
                pairs = zip(day.cells, clock.cells, strict=True)
                yield from (" ".join(pair) for pair in pairs if all(pair))
            elif heading.kind == "instant" and name in columns and not name.endswith(AS_SENT):
                yield from columns[name].first_values
