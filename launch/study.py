"""The paper's comparison of background-error covariances, in a twin experiment.

It spins up the model and its truth, runs the EDA with the parameterised B, calibrates, runs the experiments over
the period that follows, and reports. Run again, it goes on from where it stopped.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import oceanvar
from oceanvar.paths import expand

Changes = dict[str, Any]

ALONE = {"ensemble.members": 0}  # with a parameterised B the control does not feel the members
FREE = ALONE | {"assimilate": False}
HYBRID = {"covariance.variances": "hybrid", "covariance.tensor": "hybrid"}
EXPERIMENTS = {
    "parameterised": ALONE,
    "variances": {"covariance.variances": "hybrid"},
    "tensor": {"covariance.tensor": "hybrid"},
    "hybrid": HYBRID,
    "nested": HYBRID | {"covariance.correlation": "nested"},
    "ensemble": HYBRID | {"covariance.tensor": "ensemble"},
}
# The paper's hardness suits the real ocean's errors. A twin's are smaller, and it would nearly add them.
HARD_MAXIMUM = {
    f"covariance.hybrid.{name}.hardness": hardness
    for name, hardness in (("temperature", 100), ("salinity", 1000), ("ssh", 1000))
}
SETS_SIGMA_OF = {
    "temperature": ("displacement_m", "temperature_most_k"),
    "salinity": ("salinity_psu",),
    "sst": ("temperature_mixed_layer_k",),
    "sla": ("ssh_m", "temperature_deep_k"),  # the thick, deep levels make most of the steric part
}
RESCALINGS = 3  # each changes the innovations that the next one fits


class Study:
    """Each run has its own folder inside the configuration's `output`."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.config = f"study-{options.name}" if options.name in ("global", "basin") else options.name
        self.settings = oceanvar.load_settings(self.config, options.set)
        if not self.settings.twin:
            raise oceanvar.InputError(f"{options.name}: a study needs a `twin`")
        self.folder = expand(self.settings.output, self.settings.first_window.start)

    def complete(self) -> None:
        self.spin_up()
        self.run("eda", {"state.from_run": self.folder / "spin-up", "keep.files": []})
        if not (self.folder / "eda/climatology.nc").exists():
            self.command("calibrate", self.folder / "eda/config.yaml")
        for name, changes in EXPERIMENTS.items():
            self.experiment(name, changes)
        rescaled = self.rescale()
        self.experiment("rescaled-hybrid", rescaled | HYBRID | HARD_MAXIMUM)
        self.experiment("free", FREE, parent="spin-up")
        self.report("report-rescaled", "rescaled", "hybrid", "rescaled-hybrid")
        self.report("report", *EXPERIMENTS, "rescaled", "rescaled-hybrid", "free")

    def spin_up(self) -> None:
        """The model and the truth run freely and drift apart. They go on beside the EDA, for the free run."""
        cycles = self.options.spin_up
        changes = {
            "start": self.start_of(-cycles),
            "cycles": cycles + self.settings.cycles,
            "twin.networks": dict.fromkeys(("floats", "altimeters", "sst", "sic")),
            "keep": {"files": [], "checkpoints_every": cycles},
        }
        self.run("spin-up", FREE | changes)

    def experiment(self, name: str, changes: Changes, parent: str = "eda") -> None:
        """All start from one checkpoint with the same seeds, so they share their truth and observations."""
        shared = {
            "start": self.start_of(self.settings.cycles),
            "cycles": self.options.cycles,
            "spin_up_cycles": self.options.cycles,  # no statistics are needed
            "state": {"from_run": str(self.folder / parent)},
            "covariance.climatology": self.folder / "eda/climatology.nc",
        }
        self.run(name, shared | changes)

    def rescale(self) -> Changes:
        """Run the baseline with variances that fit its own innovations, and return their settings."""
        sigmas, name = self.settings.covariance.parameterised.model_dump(), "parameterised"
        for step in range(1, RESCALINGS + 1):
            scores = self.folder / name / "report/scores.json"
            if not scores.exists():
                self.report(f"{name}/report", name, shown=False)
            fits = fitted(sigmas, json.loads(scores.read_bytes())["runs"][0]["observations"])
            sigmas |= fits
            changes = {f"covariance.parameterised.{key}": value for key, value in fits.items()}
            name = f"rescaling-{step}" if step < RESCALINGS else "rescaled"
            self.experiment(name, ALONE | changes)
        return changes

    def run(self, name: str, changes: Changes) -> None:
        print(f"\n== {name}", flush=True)
        changes = changes | {"output": self.folder / name}
        overrides = [
            *self.options.set,
            *(f"{key}={json.dumps(x, default=str)}" for key, x in changes.items()),
        ]
        self.command("run", self.config, *(f"--set={override}" for override in overrides))

    def report(self, output: str, *names: str, shown: bool = True) -> None:
        runs, skip = (self.folder / name for name in names), f"--skip={self.options.skip}"
        self.command("report", *runs, skip, f"--output={self.folder / output}", shown=shown)

    def command(self, *arguments: object, shown: bool = True) -> None:
        words = [Path(__file__).with_name("oceanvar"), "-n", self.options.ranks, *arguments]
        done = subprocess.run([str(word) for word in words], stdout=None if shown else subprocess.DEVNULL)
        if done.returncode:
            sys.exit(done.returncode)

    def start_of(self, cycle: int) -> str:
        return self.settings.first_window.shifted(cycle).start.isoformat()


def fitted(sigmas: Changes, scores: dict[str, Any]) -> Changes:
    """The parameterised σ's settings, scaled so that σb² + σo² is each variable's mean squared innovation."""
    fits = {}
    for variable in SETS_SIGMA_OF.keys() & scores.keys():
        ratio = (scores[variable]["implied_background_error"] or 0) / scores[variable]["sigma_b"]
        ratio = min(max(ratio, 0.2), 5)  # a variance can come out negative, so one step is limited
        fits |= {key: float(f"{sigmas[key] * ratio:.3g}") for key in SETS_SIGMA_OF[variable]}
    return fits


def main() -> None:
    parser = argparse.ArgumentParser("launch/study", description=__doc__)
    parser.add_argument("name", metavar="STUDY", help="global, basin, or your own twin's configuration")
    for flag, name, default, meaning in (
        ("-n", "ranks", 1, "ranks"),
        ("--spin-up", "spin_up", 146, "cycles of the free model before the configuration's own"),
        ("--cycles", "cycles", 24, "cycles of each experiment, after the configuration's own"),
        ("--skip", "skip", 4, "of those, how many are not scored"),
    ):
        parser.add_argument(
            flag, dest=name, type=int, default=default, metavar="N", help=f"{meaning} ({default})"
        )
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a setting")
    options = parser.parse_args()
    if options.spin_up < 1 or not 0 <= options.skip < options.cycles:
        parser.error("--spin-up must be at least 1, and --skip from 0 to less than --cycles")
    try:
        Study(options).complete()
    except oceanvar.InputError as error:
        parser.exit(error.status, f"oceanvar: {error}\n")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
