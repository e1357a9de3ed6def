"""Ratios within a round, their medians and spread, and Markdown."""

import dataclasses
import statistics


@dataclasses.dataclass(frozen=True)
class Ratio:
    """A median over the rounds, and half the distance between their quartiles."""

    median: float
    spread: float

    @classmethod
    def of(cls, values, yardsticks):
        ratios = [value / yardstick for value, yardstick in zip(values, yardsticks, strict=True)]
        if len(ratios) == 1:
            return cls(ratios[0], 0)
        low, median, high = statistics.quantiles(ratios, method="inclusive")
        return cls(median, (high - low) / 2)

    def __str__(self):
        digits = 3 if self.median < 0.1 else 2 if self.median < 10 else 1
        return f"{self.median:.{digits}f}" + f" ±{self.spread:.{digits}f}" * (self.spread > 0)


def markdown(header, rows, figures_from=1):
    rule = ["---" if column < figures_from else "--:" for column in range(len(header))]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, rule, *rows])


def figure(value, unit):
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


class Comparison(dict):
    """For each piece of work, each contender's figure in every round."""

    def ratios(self, contender, yardstick, works=None):
        return {
            work: Ratio.of(self[work][contender], self[work][yardstick]) for work in works or self
        }

    def table(self, yardstick, unit, contenders=None):
        """The yardstick's own figures in `unit`, and then the others as ratios to it."""
        own = [figure(statistics.median(self[work][yardstick]), unit) for work in self]
        rows = [
            [contender, *self.ratios(contender, yardstick).values()]
            for contender in contenders or next(iter(self.values()))
            if contender != yardstick
        ]
        return markdown(["", *self], [[f"**{yardstick}**", *own], *rows])


class Report:
    def __init__(self):
        self._sections, self._targets = [], []

    def section(self, title, *paragraphs):
        self._sections.append("\n\n".join([f"### {title}", *map(str.strip, paragraphs)]))

    def target(self, name, ratios, *, least=None, most=None):
        """Judges the worst of `ratios`, which are keyed by their case."""
        if most is None:
            case = min(ratios, key=lambda case: ratios[case].median)
            goal, met = f"≥ {least}", ratios[case].median >= least
        else:
            case = max(ratios, key=lambda case: ratios[case].median)
            goal, met = f"≤ {most}", ratios[case].median <= most
        self._targets.append([name, case, "yes" if met else "**no**", goal, ratios[case]])

    def text(self):
        header = ["Ratio", "Worst case", "Met", "Target", "Measured"]
        targets = "### Targets\n\n" + markdown(header, self._targets, figures_from=3).strip()
        return "\n\n".join([targets, *self._sections]) + "\n"
