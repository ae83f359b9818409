import pytest

from oceanvar import paths
from oceanvar.errors import InputError


def test_variables_are_expanded_with_or_without_braces(monkeypatch):
    monkeypatch.setenv("PLACE", "mes données")
    assert (
        str(paths.expand("$PLACE/${PLACE}_{member:02}/US$PLACE", member=3))
        == "mes données/mes données_03/US$PLACE"
    )


@pytest.mark.parametrize(
    ("template", "message"), [("$NOT_SET/a", "NOT_SET is not set"), ("~no one/a", "no home")]
)
def test_what_cannot_be_expanded_is_named(template, message):
    with pytest.raises(InputError, match=message):
        paths.find(template)


def test_brackets_are_a_wildcard_or_else_a_name(tmp_path):
    (tmp_path / "argo [2025]").mkdir()
    (path := tmp_path / "argo [2025]" / "a1.nc").touch()
    assert paths.find(f"{tmp_path}/argo [2025]/*.nc") == paths.find(f"{tmp_path}/*/a[0-9].nc") == [path]
