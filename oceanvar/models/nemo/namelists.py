"""The user's namelists, and what a window changes in them."""

import copy
import io
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import f90nml

from oceanvar.dates import Date, Window
from oceanvar.errors import InputError
from oceanvar.files.text import decode
from oceanvar.observations.feedback.names import FILES, NEMO_NAMES

RESTARTS = "restarts"
"""The folder, inside a run's, to which NEMO writes its restarts."""
FORCING = "forcing"
"""The folder, inside a perturbed member's run, from which NEMO reads its forcing."""

_LEAP_YEARS = {"standard": 1, "proleptic_gregorian": 1, "noleap": 0, "360_day": 30}
_FORCING_GROUPS = {"ln_blk": "namsbc_blk", "ln_abl": "namsbc_blk", "ln_flx": "namsbc_flx"}
_SWITCHES = {"pro": ("ln_t3d", "ln_s3d"), "sst": ("ln_sst",), "sla": ("ln_sla",), "sic": ("ln_sic",)}
_BILINEAR = 3  # as oceanvar's own H, whose adjoint spreads the innovations


class Namelist:
    """NEMO's `NAME_cfg`, over the defaults in `NAME_ref`. Only the first is ever changed."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}_cfg"
        self.reference, _ = _read(folder / f"{name}_ref")
        self.own, encoding = _read(self.path)
        # A path keeps its bytes, and Fortran reads neither UTF-16 nor a byte-order mark.
        self._encoding = "utf-8" if encoding.lower().startswith("utf") else encoding
        for group, key, text in _texts(self.own):
            if text.startswith("../"):
                raise InputError(
                    f"{self.path}: {key} in &{group} is '{text}', but NEMO will run in another folder. "
                    "Give the whole path, or link it into this folder."
                )

    def knows(self, group: str, key: str) -> bool:
        return key in _first(self.reference, group)

    def get(self, group: str, key: str, default: Any = None) -> Any:
        return _first(self.own, group).get(key, _first(self.reference, group).get(key, default))

    def number(self, group: str, key: str) -> float:
        value = self.get(group, key)
        if type(value) not in (int, float) or value <= 0:
            raise InputError(f"{self.path}: {key} in &{group} should be a positive number, not {value!r}")
        return float(value)

    def set(self, group: str, **values: Any) -> None:
        """Set those of `values` that this version has, since NEMO stops at a key that it does not know."""
        if group not in self.own:
            self.own[group] = {}
        _first(self.own, group).update({key: values[key] for key in values if self.knows(group, key)})

    def write(self, folder: Path) -> None:
        text = io.StringIO()
        self.own.write(text)
        (folder / self.path.name).write_text(text.getvalue(), self._encoding, errors="replace")


class Namelists:
    """Those in the user's `folder`. The version is told by its keys, since 4.2's banner still says 4.0."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"model.folder: {folder} is not a folder")
        self._ocean = ocean = Namelist(folder, "namelist")
        for group in ("namrun", "namdom", "namobs", "nam_asminc"):
            if group not in ocean.reference:
                raise InputError(f"{folder / 'namelist_ref'}: has no &{group}, as NEMO 4.0, 4.2 and 5.0 have")
        self.version = (
            "4.0"
            if ocean.knows("namdom", "rn_rdt")
            else "5.0"
            if ocean.knows("namobs", "nn_obsgroups")
            else "4.2"
        )
        self.applies_ice = ocean.knows("nam_asminc", "ln_sicinc")
        self.needs_ice = ocean.get("namsbc", "nn_ice") == 2
        has_ice = self.needs_ice or (folder / "namelist_ice_cfg").exists()
        self._ice = Namelist(folder, "namelist_ice") if has_ice else None
        self.experiment = str(ocean.get("namrun", "cn_exp")).strip()
        self._forcing = next(
            (group for key, group in _FORCING_GROUPS.items() if ocean.get("namsbc", key)), None
        )
        self.forcing_folder = self._forcing and folder / str(ocean.get(self._forcing, "cn_dir", "")).strip()
        """Where NEMO reads its forcing files, if it has any."""

    def steps(self, window: Window) -> int:
        """How many time steps NEMO takes over `window`. A window that it cannot run is refused."""
        ocean, key = self._ocean, "rn_rdt" if self.version == "4.0" else "rn_dt"
        if window.calendar not in _LEAP_YEARS:
            raise InputError(f"calendar: NEMO has no {window.calendar}, only {', '.join(_LEAP_YEARS)}")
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

    def write(
        self,
        folder: Path,
        window: Window,
        observed: Collection[str],
        increments: Collection[str],
        perturbed: bool,
    ) -> None:
        """For a run in `folder` that compares the feedback files `observed`, and applies the named `increments`."""
        ocean, steps = copy.deepcopy(self._ocean), self.steps(window)
        _set_run(ocean, window, steps)
        _set_increments(ocean, steps, increments)
        _set_observations(ocean, window, observed)
        if perturbed and self._forcing:
            ocean.set(self._forcing, cn_dir=f"{FORCING}/")
        ocean.write(folder)
        if self._ice:
            names = {"cn_icerst_in": "restart_ice", "cn_icerst_out": "restart_ice"}
            self._ice.set("nampar", **names, cn_icerst_indir=".", cn_icerst_outdir=RESTARTS)
            self._ice.write(folder)


def _set_run(namelist: Namelist, window: Window, steps: int) -> None:
    """Each window counts from step 1: otherwise NEMO's observation operator misdates it, or switches off."""
    start = window.start
    namelist.set("namrun", nn_it000=1, nn_itend=steps, nn_rstctl=0, nn_leapy=_LEAP_YEARS[window.calendar])
    namelist.set("namrun", nn_date0=int(_stamp(start)), nn_time0=100 * start.hour + start.minute)
    namelist.set("namrun", ln_rstart=True, cn_ocerst_in="restart", cn_ocerst_indir=".", ln_xios_read=False)
    namelist.set(
        "namrun", nn_stock=steps, ln_rst_list=False, cn_ocerst_out="restart", cn_ocerst_outdir=RESTARTS
    )
    # A forward first step would lose part of the increment.
    namelist.set("namrun", nn_euler=1, ln_1st_euler=False)
    # These would write through the links to the user's own files.
    namelist.set("namdom", ln_meshmask=False)
    namelist.set("namcfg", ln_write_cfg=False)


def _set_increments(namelist: Namelist, steps: int, names: Collection[str]) -> None:
    """Constant weights over the whole window: NEMO's hat does not sum to 1 over an even number of steps."""
    switches = {
        "ln_trainc": "temperature" in names or "salinity" in names,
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
    first, last, chosen = _stamp(window.start), _stamp(window.end), _first(namelist.own, "namobs")
    methods = [key for key in _first(namelist.reference, "namobs") if key.startswith("nn_2dint")]
    namelist.set("namobs", **{key: _BILINEAR for key in methods if key not in chosen})
    namelist.set("namobs", ln_diaobs=bool(files), rn_dobsini=first, rn_dobsend=last)
    namelist.set("namobs", nn_obsgroups=len(files), dn_dobsini=first, dn_dobsend=last)
    namelist.set("namobs", ln_sss=False, ln_vel3d=False, ln_altbias=False, ln_sstbias=False, nn_msshc=0)
    namelist.own.pop("namobs_dta", None)
    for name, variables in FILES.items():
        kind = name.removesuffix("fb.nc")
        namelist.set("namobs", **dict.fromkeys(_SWITCHES[kind], name in files), **{f"cn_{kind}fbfiles": name})
        if name in files and "namobs_dta" in namelist.reference:
            group = {"cn_groupname": kind, "ln_prof": kind == "pro", "ln_surf": kind != "pro"}
            types = [NEMO_NAMES[variable] for variable in variables]
            namelist.own.add_cogroup(
                "namobs_dta", group | {"cn_obsfiles": name, "cn_obstypes": types, "nn_2dint": _BILINEAR}
            )


def _stamp(date: Date) -> float:
    return float(f"{date.year}{date.month:02}{date.day:02}.{date.hour:02}{date.minute:02}")


def _read(path: Path) -> tuple[Any, str]:
    """The namelist, and its file's encoding."""
    try:
        text, encoding = decode(path.read_bytes(), path)
        return f90nml.reads(io.StringIO(text, newline=None).read()), encoding
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. model.folder must hold NEMO's namelists.") from None
    except (ValueError, AssertionError, LookupError, TypeError, StopIteration):  # all ways of f90nml's
        raise InputError(f"{path}: is not a Fortran namelist: look for an open quote or a lost /") from None


def _first(namelist: Any, group: str) -> Any:
    """NEMO reads the first of a group that is repeated."""
    found = namelist.get(group, {})
    return found[0] if isinstance(found, list) else found


def _texts(namelist: Any) -> Iterator[tuple[str, str, str]]:
    for group, values in namelist.items():
        for key, value in values.items():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, str):
                    yield group, key, item
