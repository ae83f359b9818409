"""One cycle's B with what it was made from, and the file that shows them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Amplitudes
from oceanvar.covariance.components import Diffusion
from oceanvar.covariance.covariance import Covariance, Term
from oceanvar.dates import Date
from oceanvar.files.writing import FieldWriter
from oceanvar.ocean.state import VARIABLES, Fields, shape_of

_CONTROL_NAMES = {
    "temperature": "temperature",
    "salinity": "unbalanced salinity",
    "ssh": "unbalanced sea level",
    "sic": "ice concentration",
}


@dataclass
class Calibration:
    """B, and what it was made from: the control, and each control variable's σ by origin and lengths by direction."""

    covariance: Covariance
    control: Fields
    sigmas: dict[str, dict[str, Array]]
    lengths: dict[str, Sequence[Array]]
    localisation_cells: float | None = None
    amplitudes: Amplitudes | None = None
    """Those by which σ is scaled, if it is adaptive."""

    def parameterised(self) -> Covariance:
        """B with the formulas' σ, which nothing that is learnt can change."""
        domain = self.covariance.domain
        blocks = {
            name: block._replace(sigma=self.sigmas[name]["parameterised"])
            for name, block in self.covariance.blocks.items()
        }
        return self.covariance.with_terms([Term(1.0, Diffusion(domain, blocks))])

    def write(self, path: Path, date: Date, spread: Fields) -> None:
        """Write `covariance.nc`, with the ensemble's raw `spread` of the whole variables. Collective."""
        domain = self.covariance.domain
        with FieldWriter(
            path, domain, {"title": "Background-error standard deviations and length-scales"}, date
        ) as out:
            for name, words in _CONTROL_NAMES.items():
                units = VARIABLES[name].units
                out.write(
                    f"{name}_sigma",
                    self.covariance.blocks[name].sigma,
                    units=units,
                    long_name=f"σ of {words}, in use",
                )
                for origin, sigma in self.sigmas[name].items():
                    out.write(
                        f"{name}_sigma_{origin}", sigma, units=units, long_name=f"{origin} σ of {words}"
                    )
                if name in spread:
                    out.write(
                        f"{name}_spread", spread[name], units=units, long_name=f"ensemble spread of {name}"
                    )
                for axis, length in zip("ijk", self.lengths[name], strict=False):
                    described = f"Daley length-scale of {words} along {axis}"
                    out.write(
                        f"{name}_length_{axis}",
                        length.reshape(shape_of(domain, name)),
                        units="m",
                        long_name=described,
                    )
                for tilt in self.covariance.blocks[name].correlation.horizontal.lengths[2:]:
                    described = f"κ₁₂ / √(κ₁₁ κ₂₂) of {words}"
                    out.write(
                        f"{name}_tilt", tilt.reshape(shape_of(domain, name)), units="1", long_name=described
                    )
                if (band := self.covariance.long_band) and name in band.sigmas:
                    described = f"σ of {words} in the long band"
                    out.write(f"{name}_long_sigma", band.sigmas[name], units=units, long_name=described)
