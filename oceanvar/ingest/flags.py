"""Which flags bear on a measurement, and which values pass them all."""

import functools
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.judging import judge, refusal, source_rule
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.variables import Variable, squeezed

_GENERAL = re.compile(r"(qc_?|qa_|quality_|status_)?flags?|qc|quality(_code)?")
_FLAG_LIKE = re.compile(r"flag|qc|qual|(^|_)qa(_|$)")
# These tell how a value was made or tested, or have meanings that differ from one cast to the next.
_NO_VERDICT = re.compile(
    r"mask|.*(_dm|data_mode|_origflag|_qc_tests|_executed|interpolation_flag|comments?|notes?|remarks?)"
)


class Flags:
    """The flags of a scene. Only their codes at the values that are `present` count."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._own = [name for each in scene.reading.fields(scene.observed.name) for name in each.flags]
        self._common = [name for product in scene.reading.products for name in product.flags]
        self._seen: set[Variable] = set()

    def of_value(self, variable: Variable, present: Array) -> Array:
        """Where the flags of a measurement pass it: its own, its product's, and those of all measurements."""
        found = self._linked(variable, present) + self._declared(self._own)
        found += filter(self._is_general, self._scene.beside)
        if self._scene.named("quality_level") in found:  # GHRSST's level sums up its bits
            found = [flag for flag in found if flag.name.lower() != "l2p_flags"]
        return self._passing(found, present, only_reject=False)

    def of_coordinate(self, coordinate: Variable, present: Array, role: str) -> Array:
        """Where no flag rejects a coordinate. Moorings' nominal depths and positions pass."""
        stems = [role] if self._scene.is_table else []
        stems += ["position"] if role == "longitude" else []
        return self._passing(self._linked(coordinate, present, *stems), present)

    def of_the_rest(self, present: Array) -> Array:
        """Where the flags that no earlier call has found pass a value: its product's, and those that are asked for."""
        scene, asked = self._scene, set(map(squeezed, self._scene.reading.settings.flags))
        rest = [flag for flag in scene.beside if flag not in self._seen and not self._is_a_rivals(flag)]
        found = self._declared(name for name in self._common if "{}" not in name)
        found += [
            flag for flag in rest if asked & {squeezed(flag.name), squeezed(flag.title)} and scene.fits(flag)
        ]
        passes = self._passing([flag for flag in found if flag not in self._seen], present)
        for flag in filter(self._is_unclaimed, rest):
            if not scene.is_table:
                scene.remark(f"flag {flag.name} is of no measurement, and is not applied")
            elif not self._passing([flag], present).all():
                raise refusal(scene, flag, f"may or may not be about {scene.observed.name}")
        return passes

    def _passing(self, flags: Iterable[Variable], present: Array, only_reject: bool = True) -> Array:
        """Where no flag rejects a value, and one calls it good if any flag calls some values good."""
        passes, approved = np.array(True), None
        for flag in dict.fromkeys(flags):
            self._seen.add(flag)
            rejected, good = judge(self._scene, flag, present, only_reject)
            passes = passes & ~rejected
            if good is not None:
                approved = good if approved is None else approved | good
        return passes if approved is None else passes & approved

    def _declared(self, names: Iterable[str], required: bool = True) -> list[Variable]:
        scene, found = self._scene, []
        for name in names:
            if "*" in name:
                found += [flag for flag in scene.beside if fnmatchcase(flag.name.lower(), name.lower())]
            elif (flag := scene.named(name)) is not None:
                found.append(flag)
            elif required and scene.reading.is_strict:
                raise InputError(f"{scene.contents.path}: the variable {name} is missing")
        return found

    def _linked(self, variable: Variable, present: Array, *stems: str) -> list[Variable]:
        """The flags that are named after `variable` or its other `stems`, and those that it lists."""
        scene, patterns = self._scene, [name for name in self._common if "{}" in name]
        is_position = variable in (scene.roles.get("longitude"), scene.roles.get("latitude"))
        is_required = bool(present.any()) and not is_position
        found = self._declared((pattern.format(variable.name) for pattern in patterns), is_required)
        found += self._declared(
            (each.format(stem) for stem in (variable.title, *stems) for each in patterns), False
        )
        listed = map(scene.named, variable.attributes["ancillary_variables"].replace(",", " ").split())
        for flag in filter(_is_flag, filter(None, listed)):
            if scene.fits(flag):
                found.append(flag)
            elif not found and source_rule(scene, flag) != ["any"]:
                raise refusal(scene, flag, f"does not have the dimensions of {variable.name}", "any")
        return found

    def _is_general(self, flag: Variable) -> bool:
        """Whether a flag has a general name or this measurement's standard name, and belongs to no other."""
        scene = self._scene
        about, _, modifier = flag.attributes["standard_name"].partition(" ")
        own = scene.variable.attributes["standard_name"]
        if not (_GENERAL.fullmatch(flag.name.lower()) or (about, modifier) == (own, "status_flag")):
            return False
        owners = [
            each for each in scene.beside if flag.name in each.attributes["ancillary_variables"].split()
        ]
        is_anothers = (modifier and own not in ("", about)) or (owners and scene.variable not in owners)
        return not is_anothers and not scene.reading.is_strict and scene.fits(flag)

    def _is_a_rivals(self, flag: Variable) -> bool:
        """Whether a flag is named after another of the file's measurements, or its product declares it for one."""
        scene, name = self._scene, flag.name.lower()
        rivals = tuple(f"{rival}_".lower() for rival in scene.rivals if rival != scene.variable.name)
        return bool(rivals) and (name.startswith(rivals) or name in self._of_any_variable)

    @functools.cached_property
    def _of_any_variable(self) -> set[str]:
        fields = (each for product in self._scene.reading.products for each in product.fields.values())
        return {name.lower() for each in fields for name in each.flags}

    def _is_unclaimed(self, flag: Variable) -> bool:
        """Whether it looks like a flag, and shares no word with a variable that it could be about instead."""
        scene = self._scene
        if (
            scene.reading.is_strict
            or flag in self._seen
            or not (flag.shape and _is_flag(flag) and scene.fits(flag))
        ):
            return False
        others = [each.name for each in scene.beside if not _FLAG_LIKE.search(each.name.lower())]
        words = {word for other in (*others, *scene.rivals) for word in other.lower().split("_")}
        words -= {*scene.variable.name.lower().split("_"), "value", "data"}
        return flag is not scene.variable and words.isdisjoint(flag.name.lower().split("_"))


def _is_flag(variable: Variable) -> bool:
    """Whether it is a verdict on some values, and not an error, a count or a record of their making."""
    declares = any("flag_" in key and text for key, text in variable.attributes.items())
    is_like = _FLAG_LIKE.search(f"{variable.name} {variable.attributes['standard_name']}".lower())
    return bool(declares or is_like) and not _NO_VERDICT.fullmatch(variable.name.lower())
