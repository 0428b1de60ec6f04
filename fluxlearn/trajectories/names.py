"""The names that people give to axes, in files and in xarrays alike."""

import re
import unicodedata

# These count frames or cells, so a true time or position beside them takes precedence.
COUNTERS = {"t": "frame frames step steps timestep timeindex", "x": "cell cells cellindex"}
_NAMES = {
    "run": "run runs runid trajectory trajectories trajectoryid traj sample samples batch case "
    "simulation sim experiment realization realisation member ensemble",
    "t": "t tt time times timestamp datetime date tcoordinate " + COUNTERS["t"],
    "x": "x xx xc position pos distance location space xcoordinate " + COUNTERS["x"],
    "y": "y yy yc ycoordinate",
    "field": "field fields fieldnames variable variables var component components channel channels",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_NUMBERED = "(id|ids|no|nr|num|number|name|code|label|index)"
_INSTRUMENT = "(station|stn|detector|sensor|gauge|gage|site)s?"
# "upper gauge" heads readings, but "loop detector id" heads identifiers.
_STATION = re.compile(f"({_INSTRUMENT}|det|probe|loop){_NUMBERED}?|.*{_INSTRUMENT}{_NUMBERED}|id")
_INDIVIDUAL = re.compile(
    f"(pedestrian|ped|person|pers|vehicle|veh|car|agent|particle|track|object){_NUMBERED}?|id"
)
_UNIT_SUFFIX = re.compile(r"(?<=\w)(?:[_ ]|\s*/\s*)(?:s|sec|seconds|ms|min|h|m|km|cm|mm|ft|mi)$")


def without_units(name: str) -> str:
    """``"Density (veh/m)"`` as ``"Density"``."""
    return re.sub(r"(?<=\S)\s*[(\[][^(\[]*[)\]]$", "", name.strip())


def plain_name(name: str) -> str:
    """A name without its group, units, case and punctuation."""
    name = without_units(unicodedata.normalize("NFKC", name)).casefold()
    return re.sub(r"[\W_]", "", name.rsplit("/", 1)[-1])


def role_of(name: str) -> str | None:
    """The axis that a name usually stands for, or None."""
    bare = _UNIT_SUFFIX.sub("", name.strip().casefold())
    return _ROLES.get(plain_name(name)) or _ROLES.get(plain_name(bare))


def is_station(name: str) -> bool:
    """Whether the name is that of identifiers of things that stay in one place, such as gauges."""
    return bool(_STATION.fullmatch(plain_name(name)))


def is_individual(name: str) -> bool:
    """Whether the name is that of identifiers of things that move. A bare "id" may be either."""
    return bool(_INDIVIDUAL.fullmatch(plain_name(name)))


def is_counter(name: str) -> bool:
    """Whether the name is that of an index along an axis, rather than of its coordinate."""
    return any(plain_name(name) in names.split() for names in COUNTERS.values())
