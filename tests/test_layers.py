import ast
from pathlib import Path

import oceanvar

# A package imports only from the rows below its own. docs/code.md shows the same table.
ROWS = [
    ["cli"],
    ["verification", "benchmarks"],
    ["cycling"],
    ["analysis", "models"],
    ["calibration"],
    ["covariance", "observations"],
    ["diffusion", "files"],
    ["ocean"],
    ["grid"],
    ["parallel"],
]


def test_imports_go_one_way():
    root, height = (
        Path(oceanvar.__file__).parent,
        {name: len(ROWS) - n for n, row in enumerate(ROWS) for name in row},
    )
    assert {path.parent.name for path in root.glob("*/__init__.py")} - {"configs"} == set(height)
    wrong = []
    for path in root.rglob("*.py"):
        package = path.relative_to(root).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("oceanvar."):
                other = node.module.split(".")[1]
                upward = other in height and other != package and height[other] >= height.get(package, 0)
                if upward and package not in ("__init__.py", "__main__.py", "api.py"):
                    wrong.append(f"{path.relative_to(root)} imports {node.module}")
    assert not wrong
