"""The user's namelists, and what a window changes in them."""

import calendar
import copy
from collections.abc import Collection, Mapping
from pathlib import Path

from oceanvar.dates import Date, Window
from oceanvar.errors import InputError
from oceanvar.models.nemo import xios
from oceanvar.models.nemo.namelist_file import Namelist
from oceanvar.observations.feedback.names import FILES, NEMO_NAMES
from oceanvar.observations.kinds import KINDS
from oceanvar.ocean.state import TemperatureKind

RESTARTS = "restarts"
"""The folder, inside a run's, to which NEMO writes its restarts."""
PERTURBED_FORCING = "perturbed-forcing"
"""The folder, inside a perturbed member's run, from which NEMO reads its forcing."""
LEAP_YEARS = {"standard": 1, "proleptic_gregorian": 1, "noleap": 0, "360_day": 30}
"""`nn_leapy` for each calendar that NEMO has."""

# The file and the group that name each restart beside the ocean's.
_COMPANIONS = {
    "ice": ("namelist_ice", "nampar"),
    "icb": ("namelist", "namberg"),
    "trc": ("namelist_top", "namtrc_run"),
}
_FORCING_GROUPS = {"ln_blk": "namsbc_blk", "ln_abl": "namsbc_blk", "ln_flx": "namsbc_flx"}
_SWITCHES = {
    "pro": ("ln_t3d", "ln_s3d"),
    "sst": ("ln_sst",),
    "sla": ("ln_sla",),
    "sic": ("ln_sic",),
    "sss": ("ln_sss",),
    "vel": ("ln_vel3d",),
}
_OF_THE_CYCLE = ("namrun", "namdom", "namobs", "nam_asminc")
_BILINEAR = 3  # as oceanvar's own H, whose adjoint spreads the innovations


class Namelists:
    """The namelists in the user's `folder`."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"model.folder: {folder} is not a folder")
        self.folder = folder
        self.ocean = ocean = Namelist(folder, "namelist")
        for group in _OF_THE_CYCLE:
            if group not in ocean.reference:
                raise InputError(f"{folder / 'namelist_ref'}: has no &{group}, as NEMO 4.0, 4.2 and 5.0 have")
        self.version = _version(ocean)
        self.needs_ice = ocean.get("namsbc", "nn_ice") == 2
        self.experiment = ocean.text("namrun", "cn_exp")
        self.xios = xios.read_definitions(folder, self.experiment)
        """What XIOS writes, if NEMO has it."""
        self._files = {"namelist": ocean}
        if self.needs_ice or (folder / "namelist_ice_cfg").exists():
            self._files["namelist_ice"] = Namelist(folder, "namelist_ice")
        has_tracers = all((folder / f"namelist_top_{part}").exists() for part in ("cfg", "ref"))
        if has_tracers and ocean.get("namrun", "ln_top", True):
            self._files["namelist_top"] = Namelist(folder, "namelist_top")
        for namelist in self._files.values():
            namelist.require_movable()
        self._forcing = next(
            (group for key, group in _FORCING_GROUPS.items() if ocean.get("namsbc", key)), None
        )
        self.forcing_folder = folder / ocean.text(self._forcing, "cn_dir") if self._forcing else None
        """Where NEMO reads its forcing files, if it has any."""

    @property
    def names(self) -> list[str]:
        """The files that `write` makes."""
        return [namelist.path.name for namelist in self._files.values()]

    def needed_restarts(self) -> dict[str, Path]:
        """The restarts of icebergs and tracers that NEMO will read, under the names that the user gives them."""
        needed = {}
        for kind, switch in (("icb", "ln_icebergs"), ("trc", "ln_rsttr")):
            name, group = _COMPANIONS[kind]
            namelist = self._files.get(name)
            if namelist and namelist.get(group, switch):
                if not namelist.knows(group, f"cn_{kind}rst_in"):
                    raise InputError(
                        f"{namelist.path}: {switch} is on, but this NEMO has no cn_{kind}rst_in, so that "
                        "restart cannot be carried from window to window"
                    )
                folder = namelist.text(group, f"cn_{kind}rst_indir")
                stem = namelist.text(group, f"cn_{kind}rst_in").removesuffix(".nc")
                needed[kind] = self.folder / folder / f"{stem}.nc"
        return needed

    def steps(self, window: Window) -> int:
        """How many time steps NEMO takes over `window`. A window that it cannot run is refused."""
        ocean = self.ocean
        key = "rn_rdt" if self.version == "4.0" else "rn_dt"
        if window.start.second or window.end.second:
            raise InputError("start and window_days: NEMO can only start on a whole minute")
        step, coupling = ocean.number("namdom", key), ocean.number("namsbc", "nn_fsbc")
        steps = round(window.seconds / step)
        if steps < 2 or steps % coupling or abs(steps * step - window.seconds) > 1e-3:
            raise InputError(
                f"window_days: {window.seconds:g} s is {window.seconds / step:g} of NEMO's steps ({key} = {step:g} "
                f"in {ocean.path}). It must be 2 or more, and a multiple of nn_fsbc = {coupling:g}."
            )
        return steps

    def iau_steps(self, window: Window, increments: Collection[str]) -> int:
        """How many of a window's first steps share the named `increments`.

        The ice model writes its restart nn_fsbc steps before the end, so the ice that is added later is lost.
        """
        lost = round(self.ocean.number("namsbc", "nn_fsbc")) if "sic" in increments else 0
        return self.steps(window) - lost

    def ice_refusal(self, window: Window) -> InputError | None:
        """Why this NEMO could not keep an increment of ice, if it could not."""
        if not self.ocean.knows("nam_asminc", "ln_sicinc"):
            return InputError(
                f"observations: they include ice, but NEMO {self.version} loses an increment of ice. "
                "Leave sic out of the source's `variables`, make it passive, or use NEMO 5.0."
            )
        steps, kept = self.steps(window), self.iau_steps(window, ["sic"])
        if kept < 2:
            return InputError(
                f"window_days: NEMO keeps no ice that is added in the last nn_fsbc = {steps - kept} of a window's "
                f"{steps} steps, and needs 2 or more before them. Make the window longer."
            )
        return None

    def with_parameters(self, groups: Mapping[str, Mapping[str, float]]) -> "Namelists":
        """A copy with a member's own values of some real parameters."""
        changed = copy.deepcopy(self) if groups else self
        for group, values in groups.items():
            for key, value in values.items():
                changed._file_with_parameter(group.lower(), key.lower()).set(
                    group.lower(), **{key.lower(): value}
                )
        return changed

    def _file_with_parameter(self, group: str, key: str) -> Namelist:
        setting = f"ensemble.model_noise.namelist.{group}.{key}"
        namelist = next((each for each in self._files.values() if each.knows(group, key)), None)
        if namelist is None:
            raise InputError(f"{setting}: no reference namelist in {self.folder} has {key} in &{group}")
        if group in _OF_THE_CYCLE:
            raise InputError(f"{setting}: &{group} holds the cycle together, so it cannot differ by member")
        value = namelist.get(group, key)
        # Fortran takes a real that is written as an integer, so only its name tells it from one.
        if not (isinstance(value, float) or (type(value) is int and key.startswith("rn_"))):
            raise InputError(f"{setting}: only one real number can be drawn, and this is {value!r}")
        return namelist

    def write(
        self,
        folder: Path,
        window: Window,
        leap_years: int,
        observed: Collection[str],
        increments: Collection[str],
        perturbed: bool,
        carried: Collection[str],
        history_steps: int | None,
    ) -> None:
        """For a run in `folder` that compares the feedback files `observed`, and applies the named `increments`.

        `carried` names the restarts that are in the folder beside the ocean's. Any `history_steps` are `nn_write`.
        """
        files = copy.deepcopy(self._files)
        ocean = files["namelist"]
        _set_run(ocean, window, self.steps(window), leap_years)
        _set_increments(ocean, self.iau_steps(window, increments), increments)
        _set_observations(ocean, window, observed)
        if history_steps is not None:
            ocean.set("namrun", nn_write=history_steps)
        if perturbed and self._forcing:
            ocean.set(self._forcing, cn_dir=f"{PERTURBED_FORCING}/")
        for kind, (name, group) in _COMPANIONS.items():
            if name in files:
                _set_restart(files[name], group, kind, kind in carried)
        for namelist in files.values():
            namelist.write(folder)


def temperature_in(ocean: Namelist) -> TemperatureKind | None:
    """What NEMO carries. The simplified equation of state takes either kind."""
    if ocean.get("nameos", "ln_teos10"):
        return "conservative"
    return "potential" if ocean.get("nameos", "ln_eos80") else None


def _version(namelist: Namelist) -> str:
    """The keys tell it, since 4.2's banner still says 4.0."""
    if namelist.knows("namdom", "rn_rdt"):
        return "4.0"
    return "5.0" if namelist.knows("namobs", "nn_obsgroups") else "4.2"


def _set_restart(namelist: Namelist, group: str, kind: str, carried: bool) -> None:
    """One that is not carried yet starts as the user's namelist says."""
    keys = {"out": f"restart_{kind}", "outdir": RESTARTS}
    if carried:
        keys |= {"in": f"restart_{kind}", "indir": "."}
        namelist.set(group, ln_rsttr=True)
    namelist.set(group, **{f"cn_{kind}rst_{key}": value for key, value in keys.items()})
    namelist.set(group, nn_rsttr=0)  # tracers would check the step, or take the date from their restart


def _set_run(namelist: Namelist, window: Window, steps: int, leap_years: int) -> None:
    """Each window counts from step 1: otherwise NEMO's observation operator misdates it, or switches off."""
    start = window.start
    namelist.set("namrun", nn_it000=1, nn_itend=steps, nn_rstctl=0, nn_leapy=leap_years)
    namelist.set("namrun", nn_date0=int(_stamp(start)), nn_time0=100 * start.hour + start.minute)
    namelist.set("namrun", ln_rstart=True, cn_ocerst_in="restart", cn_ocerst_indir=".", ln_xios_read=False)
    namelist.set(
        "namrun", nn_stock=steps, ln_rst_list=False, cn_ocerst_out="restart", cn_ocerst_outdir=RESTARTS
    )
    # NEMO's own reader cannot take back the pieces of a restart that XIOS writes.
    namelist.set("namrun", nn_wxios=0)
    # A forward first step would lose part of the increment.
    namelist.set("namrun", nn_euler=1, ln_1st_euler=False)
    # These would write through the links to the user's own files.
    namelist.set("namdom", ln_meshmask=False)
    namelist.set("namcfg", ln_write_cfg=False)
    namelist.set("namsbc_rnf", nn_rnf_depth_file=0)


def _set_increments(namelist: Namelist, steps: int, names: Collection[str]) -> None:
    """Constant weights over the first `steps`: NEMO's hat does not sum to 1 over an even number of steps."""
    switches = {
        # NEMO adds the ice from inside the tracers' routine.
        "ln_trainc": "temperature" in names or "salinity" in names or "sic" in names,
        "ln_dyninc": "u" in names or "v" in names,
        "ln_sshinc": "ssh" in names,
        "ln_sicinc": "sic" in names,
    }
    off = dict.fromkeys(("ln_asmdin", "ln_bkgwri", "ln_seaiceinc", "ln_sitinc"), False)
    namelist.set("nam_asminc", ln_asmiau=bool(names), **switches, **off)
    namelist.set("nam_asminc", nitiaustr=1, nitiaufin=steps, niaufn=0, nitbkg=0, nitdin=0)
    namelist.set("nam_asminc", nn_itiaustr=1, nn_itiaufin=steps, nn_iaufn=0, nn_itbkg=0, nn_itdin=0)


def _set_observations(namelist: Namelist, window: Window, files: Collection[str]) -> None:
    """The user's own choices of interpolation stand. A kind with no file is switched off, or NEMO would crash."""
    methods = [key for key in namelist.keys("namobs") if key.startswith("nn_2dint")]
    namelist.set("namobs", **{key: _BILINEAR for key in methods if not namelist.chosen("namobs", key)})
    first, last = _gregorian_limits(window)
    namelist.set("namobs", ln_diaobs=bool(files), rn_dobsini=first, rn_dobsend=last)
    namelist.set("namobs", nn_obsgroups=len(files), dn_dobsini=first, dn_dobsend=last)
    namelist.set("namobs", ln_altbias=False, ln_sstbias=False, nn_msshc=0)
    groups = []
    for name, variables in FILES.items():
        kind = name.removesuffix("fb.nc")
        namelist.set("namobs", **dict.fromkeys(_SWITCHES[kind], name in files), **{f"cn_{kind}fbfiles": name})
        if name in files and "namobs_dta" in namelist.reference:
            profiled = KINDS[variables[0]].profiled
            group = {"cn_groupname": kind, "ln_prof": profiled, "ln_surf": not profiled}
            types = [NEMO_NAMES[variable] for variable in variables]
            groups.append(group | {"cn_obsfiles": name, "cn_obstypes": types, "nn_2dint": _BILINEAR})
    namelist.replace_all("namobs_dta", groups)


def _gregorian_limits(window: Window) -> tuple[float, float]:
    """NEMO reads the limits as Gregorian dates, so one such as 30 February moves outwards to a day that exists."""
    start, end = window.start, window.end
    if start.day > calendar.monthrange(start.year, start.month)[1]:
        start = start.replace(day=28)
    if end.day > calendar.monthrange(end.year, end.month)[1]:
        end = end.replace(month=3, day=1)
    return _stamp(start), _stamp(end)


def _stamp(date: Date) -> float:
    return float(f"{date.year}{date.month:02}{date.day:02}.{date.hour:02}{date.minute:02}")
