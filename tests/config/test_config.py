"""The settings reader: what people write gives the clean file's settings, or a message that names the cause."""

import contextlib
import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from oceanvar.config.loading import load_settings, settings_of, shipped_configurations
from oceanvar.config.yaml_text import parse_yaml
from oceanvar.errors import InputError
from oceanvar.store.record import require_same, write_record

CLEAN = "grid: {generate: tripolar, degrees: 4}\nstart: 2025-04-02T00:00\noutput: runs/été 1\n"
EVERY_KIND = """
grid: {generate: basin, degrees: 0.5, levels: 16, longitudes: [-60, -30.5]}
start: 2025-02-30 06:00
calendar: 360_day
window_days: 0.3333333333333333
state: {file: "${DATA}/r_{date:%Y%m%d}_{member:02}.nc"}
forcing: {files: [a.nc, {path: "*.nc", variables: {wind_east: "10"}, climatology: no}]}
observations:
  - {name: "null", files: "no", period: {start: "2025-04-02T03:00+02:00"}, exclude_platforms: [0012, "1e3"]}
mean_dynamic_topography: {from_run: "a: b # c"}
screening: {background_check: null, errors: {salinity: [[0, 1e-5]]}}
covariance: {petsc_options: {pc_type: jacobi, ksp_view: , ksp_max_it: 3}}
bias_correction: {}
model: {name: "my.model:make", options: {rate: 1.5e-7, flag: true, word: abc, more: [1, {deep: 2}]}}
keep: {members: all, files: []}
output: '010'
"""


def read(text, *overrides):
    return settings_of(parse_yaml(text, "my.yaml"), "my.yaml", overrides)


def dumped(settings):
    return settings.model_dump() | {"start": settings.first_window.start}


def changed(line):
    """The clean file with one more setting, or one in another form."""
    key = line.partition(":")[0].lower()
    return "".join(old for old in CLEAN.splitlines(True) if not old.startswith(key + ":")) + line


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\u00a0 \n\n").replace("}\u00a0", "}").encode(),
        f"# A title\n---\n{CLEAN}---\n".encode(),
    ],
)
def test_a_file_as_any_editor_saves_it(tmp_path, saved):
    (tmp_path / "mon été.yaml").write_bytes(saved)
    assert load_settings(tmp_path / "mon été.yaml") == read(CLEAN)


@pytest.mark.parametrize(
    ("written", "clean"),
    [
        *(
            (f"start: {date}", "start: 2025-04-02")
            for date in ("20250402", "2025040200", "2.4.2025", "2 Apr 2025")
        ),
        ("start: 2025-04-02 02:00+02:00", "start: 2025-04-02"),
        ("window_days: 2,5", "window_days: 2.5"),
        ("window_days: 2.500", "window_days: 2.5"),
        ("Window-Days: 0,125", "window_days: 0.125"),
        ("cycles: 010", "cycles: 10"),
        ("cycles: 1e3", "cycles: 1000"),
        ("cycles: 1 000", "cycles: 1000"),
        ("assimilate: No", "assimilate: false"),
        ("calendar: NoLeap", "calendar: noleap"),
        ("grid: mesh.nc", "grid: {file: mesh.nc}"),
        ("state: restart.nc", "state: {file: restart.nc}"),
        ("model: builtin", "model: {name: builtin}"),
        ("ensemble:", "ensemble: {members: 0}"),
        ("ensemble:\n\u00a0\u00a0members:\u00a02", "ensemble: {members: 2}"),
        ("twin: true", "twin: {}"),
        ("keep: {files: State}", "keep: {files: [state]}"),
        *(
            (f"forcing: {form}", "forcing: {files: [{path: a.nc}]}")
            for form in ("a.nc", "[a.nc]", "{file: a.nc}")
        ),
        *(
            (f"observations: {form}", "observations: [{files: [a/*.nc]}]")
            for form in ("a/*.nc", "[a/*.nc]", "{files: a/*.nc}", "[{file: a/*.nc}]")
        ),
        ("observations:", "observations: []"),
        (
            "observations: {files: a, period: {end: 20250402}}",
            "observations: [{files: [a], period: {end: '2025-04-02T00:00'}}]",
        ),
        (
            "observations: [&a {files: a, passive: yes}, {<<: [*a], files: b}]",
            "observations: [{files: a, passive: true}, {files: b, passive: true}]",
        ),
    ],
)
def test_other_spellings_mean_the_same(written, clean):
    assert dumped(read(changed(written))) == dumped(read(changed(clean)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("start: 03/04/2025", "start: '03/04/2025' is ambiguous"),
        ("start: 2025-02-30", "no such date"),
        ("cycles: 1,000", "cycles: '1,000' could have decimals or thousands"),
        ("cycles: 2.5", "cycles: should be a valid integer"),
        ("window_days: 5 days", "window_days: '5 days' is not a number"),
        ("window_days: nan", "window_days: should be"),
        ("grid: {generate: tripolar, degrees: 2,5}", "write decimals with a point"),
        ("ensemble: {members:4}", "Put a space after its colon"),
        ("ensemble.members: 4", "only --set takes dots"),
        ("ensemble: {membres: 4}", "ensemble.membres is not a setting. Did you mean members?"),
        ("iterations: 4", "Did you mean analysis.iterations?"),
        ("ensemble: {members: 4}\nkeep: {members: 3}", "keep.members: should be"),
        ("grid: {generate: basin, degrees: 1, latitudes: [5]}", "grid.latitudes has too few values"),
        ("cycles: 1\ncycles: 2", "line 5: `cycles` is given twice"),
        ("cycles: 1\nCycles: 2", "cycles is given twice"),
        ("ensemble:\n\tmembers: 2", "line 5: .*Use spaces"),
        ("observations: *.nc", "line 4: .*quotes"),
        ("state: {file: ${DATA}/a.nc}", "line 4: .*quotes"),
        ("cycles: 1\n---\ncycles: 2", "2 documents"),
        ("output:", "output: should be a valid string, not empty"),
        pytest.param("a: " + "[" * 100_000, "more than 20 deep", id="deep"),
        ("a: &a [*a]", "aliases"),
        pytest.param(
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "aliases",
            id="wide",
        ),
        pytest.param(f"a: &a {'x' * 5000}\nb: [{'*a,' * 300}]", "aliases", id="long"),
    ],
)
def test_a_fault_is_named(line, message):
    with pytest.raises(InputError, match=f"^my.yaml: .*{message}"):
        read(changed(line))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"#" * (2**20 + 1), "the limit"),
        (b"a: 1\n\x01", "line 2: is not YAML text"),
        (b"CDF\x01\x00", "not YAML text"),
        (b"format_version: 3", "Upgrade"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_configuration(tmp_path, content, message):
    (tmp_path / "my.yaml").write_bytes(content)
    with pytest.raises(InputError, match=f"my.yaml: .*{message}"):
        load_settings(tmp_path / "my.yaml")


def test_overrides_reach_into_short_forms():
    settings = read(
        changed("observations: a.nc"),
        "observations.0.missing=warn",
        "output={date:%Y}/a=b",
        "keep.members=[0]",
    )
    assert (settings.observations[0].missing, settings.output) == ("warn", "{date:%Y}/a=b")
    for override, message in {"cycles": "key=value", "observations.1.name=x": "no entry 1"}.items():
        with pytest.raises(InputError, match=message):
            read(changed("observations: a.nc"), override)


@pytest.mark.parametrize("name", [None, *shipped_configurations()])
def test_the_record_of_a_run_reads_back_as_its_settings(tmp_path, name):
    settings = load_settings(name) if name else read(EVERY_KIND)
    write_record(tmp_path / "config.yaml", settings, "run")
    assert dumped(load_settings(tmp_path / "config.yaml")) == dumped(settings)
    require_same(tmp_path / "config.yaml", settings, ())


@given(
    days=st.floats(0.001, 366),
    seed=st.integers(),
    output=st.text(min_size=1),
    flow=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    comma=st.booleans(),
)
def test_values_survive_any_style(days, seed, output, flow, ending, case, comma):
    written = f"{days:.17e}".replace(".", ",") if comma else days
    tree = {
        "grid": "a.nc",
        "start": "2025-04-02",
        "window_days": written,
        "ensemble": {"seed": seed},
        "output": output,
    }
    text = yaml.safe_dump({case(key): value for key, value in tree.items()}, default_flow_style=flow)
    settings = read(text.replace("\n", ending))
    assert (settings.window_days, settings.ensemble.seed, settings.output) == (days, seed, output)


@given(st.randoms(use_true_random=False))
def test_a_mistyped_file_is_read_or_refused_and_never_crashes(chance):
    pieces = re.findall(r"\w+|\W", EVERY_KIND)
    for _ in range(5):
        typed = list(pieces)
        at = chance.randrange(len(typed))
        typed[at] = chance.choice([*pieces, "", "~", "[]", "{}", "*", "&", "!", "\\U", "1e999", "-1", "\0"])
        with contextlib.suppress(InputError):
            assert read("".join(typed)).first_window.seconds > 0
