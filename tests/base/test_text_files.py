import gzip

import pytest

from gyrelab.base.errors import InputError
from gyrelab.base.text_files import decode, detect_encoding


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_reads_the_same_however_it_was_saved(encoding, newline, mark):
    text = "name: Doğan 算法\nseeds: 3\n"
    assert decode((mark + text.replace("\n", newline)).encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe;Müller;1,5 ± 0,2", "cp1252"),
        ("Évolution différentielle, Nelder–Mead, (µ+1), mean±sd", "cp1252"),
        ("Función,Média", "cp1252"),
        ("Błąd średni", "cp1250"),
        ("Алгоритм;Функция;Значение", "cp1251"),
        ("算法,函数,最优值", "gbk"),
        ("アルゴリズム,関数", "cp932"),
        ("café,Müller", "mac_roman"),
    ],
)
def test_a_code_page_with_one_sensible_reading_is_read(text, encoding):
    assert decode(text.encode(encoding), "f") == text


def test_an_ambiguous_code_page_shows_the_line_and_the_readings():
    data = "a,b\nDoğan,1\n".encode("cp1254")
    with pytest.raises(InputError, match=r"f, line 2: .*'Doðan' \(cp1252\).*'Doğan' \(cp1254\)"):
        decode(data, "f")
    with pytest.raises(InputError, match="encoding=cp1254"):
        detect_encoding(data, "f", option="encoding")


def test_damaged_utf8_is_not_taken_for_a_code_page():
    with pytest.raises(InputError, match="line 2: byte 0xFF"):
        decode("Müller é\n".encode() + b"\xff", "f")


@pytest.mark.parametrize(
    "data", [gzip.compress(b"a,b\n" * 9, mtime=0), bytes(64), bytes(range(256)), b"\x01\x02abc"]
)
def test_binary_data_is_refused(data):
    with pytest.raises(InputError, match="not a text file"):
        decode(data, "f")
