import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar.errors import InputError
from oceanvar.files.text import decode
from oceanvar.models.nemo.namelists import Namelist

WORDS = st.lists(st.sampled_from(["é", "°C", "Håkon", "±", "–", "€", "\u00a0", "µ", "1,5", "a"]), max_size=5)


@given(WORDS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from([0, 3000]))
def test_text_comes_back_wherever_its_first_accent_is(words, encoding, plain_lines):
    text = "a: 1\n" * plain_lines + f"b: {' '.join(words)}\n"
    assert decode((text + "\x1a").encode(encoding), "a.txt").text == text


def test_a_document_is_refused():
    with pytest.raises(InputError, match=r"a\.bin: is not text"):
        decode(b"%PDF-1.7\n" + bytes(range(256)), "a.bin")


@pytest.mark.parametrize(
    ("saved", "written"),
    [("utf-8", "utf-8"), ("cp1252", "cp1252"), ("utf-8-sig", "utf-8"), ("utf-16", "utf-8")],
)
def test_a_namelists_paths_keep_their_bytes(tmp_path, saved, written):
    for name in ("namelist_ref", "namelist_cfg"):
        (tmp_path / name).write_bytes("&namsbc ! 5 °C\r\n cn_dir = '/données'\r\n/\r\n".encode(saved))
    (tmp_path / "run").mkdir()
    Namelist(tmp_path, "namelist").write(tmp_path / "run")
    data = (tmp_path / "run/namelist_cfg").read_bytes()
    assert data.startswith(b"&namsbc")
    assert "'/données'".encode(written) in data
