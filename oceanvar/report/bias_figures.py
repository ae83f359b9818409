"""The biases that each run has learnt for its observations."""

from collections.abc import Iterator

from oceanvar.eda.observation_bias import BIAS_FILE
from oceanvar.files.cf import read_values
from oceanvar.report.drawing import Plate, Scale, Sheet, colour, short
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison
from oceanvar.report.truth import open_fields
from oceanvar.report.variables import UNITS


def bias_figures(comparison: Comparison, geography: Geography) -> Iterator[Plate]:
    for number, run in enumerate(comparison.runs):
        entries = [run.cycles[start].get("observation_bias", {}) for start in comparison.starts]
        if not (names := list(entries[-1])):
            continue
        pictures = {}
        if (run.folder / BIAS_FILE).exists():
            with open_fields(run.folder / BIAS_FILE, geography.grid) as file:
                held = [name for name in names if name in file.variables]
                pictures = {name: geography.picture(read_values(file[name])) for name in held}
        sheet = Sheet.of_maps(geography, 2 * len(names), 2, short(run.name))
        for name in names:
            label = f"Bias ({UNITS[name.partition('_')[0]]})"
            if name in pictures:
                sheet.map(geography, short(name), pictures[name], Scale.centred(label, [pictures[name]]))
            else:
                sheet.skip()
            axes = sheet.panel(short(name), "Days", "")
            for key, style in (("mean", "-"), ("rms", ":")):
                sizes = [entry.get(name, {}).get(key, 0.0) for entry in entries]
                axes.plot(list(comparison.days.values()), sizes, style, marker=".", color=colour(number))
        yield sheet.plate(
            f"observation-bias-run-{number + 1}",
            f"Biases of the observations: {run.name}",
            "The control's, at the run's end. Red reads too high. Beside each are its mean (solid) and its RMS "
            "(dotted) after each cycle.",
        )
