import numpy as np
import xarray

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from tests.jobs import configure, fields

# Winter cooling and wind make a deep mixed layer, and each member's own fluxes make its errors.
WINTER = {
    "grid": {
        "generate": "basin",
        "degrees": 2,
        "longitudes": [-50, -20],
        "latitudes": [42, 62],
        "levels": 40,
    },
    "start": "2025-01-01",
    "window_days": 15,
    "cycles": 3,
    "ensemble": {"members": 10, "initial_spread": 0},
    "covariance": {"solver": "fused"},
    "keep": {"files": ["increments", "state"]},
}


def test_sst_reaches_the_mixed_layers_base_only_with_the_hybrid_tensor(tmp_path):
    run(load_settings(configure(tmp_path / "winter", WINTER)))
    state = xarray.load_dataset(tmp_path / "winter/cycles/20250131T0000/member-00/state.nc").isel(
        time=0, y=8, x=8
    )
    column = state.temperature.values
    mixed = int(np.argmax(np.abs(column - column[0]) > 0.02))
    assert mixed >= 8 and state.depth[mixed] > 100
    observation = tmp_path / "sst.csv"
    place = f"{float(state.longitude)},{float(state.latitude)}"
    observation.write_text(
        f"variable,time,longitude,latitude,depth,value,error\nsst,2025-02-15T01:00,{place},,{column[0] + 0.5},0.1\n"
    )

    shapes = {}
    for tensor in ("parameterised", "hybrid"):
        changes = {
            "start": "2025-02-15",
            "cycles": 1,
            "window_days": 0.25,
            "state": {"from_run": str(tmp_path / "winter")},
        }
        changes |= {"observations": [{"files": str(observation)}], "covariance": {"tensor": tensor}}
        run(load_settings(configure(tmp_path / tensor, WINTER, **changes)))
        increment = fields(tmp_path / tensor, "assim_background_increments.nc")["bckint"][:, 8, 8]
        shapes[tensor] = increment / increment[0]
    print(mixed, float(state.depth[mixed]), {name: shape.round(2) for name, shape in shapes.items()})
    assert shapes["parameterised"][4:].max() < 0.05
    assert shapes["hybrid"][: mixed - 1].min() > 0.5
    assert shapes["hybrid"][mixed + 3 :].max() < 0.1
