import os

import pytest

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.yaml_file import MAX_BYTES, load_yaml

TEXT = "%YAML:1.0\n---\n# 20 °C\nrate:1e-3\nm: !!opencv-matrix\n\tdata: [1., -2,\n   3e0]\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "a.yaml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return load_yaml(tmp_path / "a.yaml")

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_reads_opencv_yaml_however_it_was_saved(load, encoding, newline):
    file = load(TEXT.replace("\n", newline).encode(encoding))
    assert (file.number("rate"), file.numbers("m", 3).tolist()) == (1e-3, [1, -2, 3])


@pytest.mark.parametrize("text", ["-0,015", "\u22120.015", '"-0.015"', "\u00a0-1.5E-2"])
def test_reads_numbers_as_people_type_them(load, text):
    assert load(f"a: {text}").number("a") == -0.015


def test_a_fence_from_a_forum_is_passed_over(load):
    assert load(f"```yaml\n{TEXT}```").number("rate") == 1e-3


def test_aliases_and_merges_are_followed(load):
    file = load("base: &b {x: 1, y: 2}\ncam: {<<: *b, y: 3}").section("cam")
    assert (file.number("x"), file.number("y")) == (1, 3)


def test_tags_run_nothing(load, tmp_path):
    file = load(f"a: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']")
    assert file.entries == {"a": [str(tmp_path / "made")]}
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "text, message",
    [
        ("a: 458,654", "ambiguous"),
        ("a: .nan", "not a finite number"),
        ("a: 1\na: 2", "given twice"),
        ("a: [1]", "where a number belongs"),
        ("a: [1", "invalid YAML at line 1"),
        ("b:\n  c: 1\n\td: 1", "not tabs"),
        ("a: &a [*a]", "recursive"),
        ("- 1", "key: value"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a YAML text file"),
        ("a: " + "[" * 500, "nested more than 16"),
        ("a: [" + "0," * 5000, "more than 5000 values"),
        ("#" * (MAX_BYTES + 1), "limit"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_refusals_name_the_file_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"a.yaml: .*{message}"):
        load(text).number("a")


def test_an_alias_bomb_is_never_expanded(load):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 40)]
    with pytest.raises(InputError, match="must hold 16 numbers, not 81"):
        load("\n".join(["a0: &a0 [1]", *levels])).numbers("a39", 16)


def test_decimal_commas_in_a_list_are_refused(load):
    with pytest.raises(InputError, match="decimal points"):
        load("a: [0,5, 1,5]").numbers("a", 2)


def test_a_pipe_is_refused_instead_of_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.yaml")
    with pytest.raises(InputError, match="not a regular file"):
        load_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "cp932", "gbk", "euc_jp", "iso2022_jp"])
@pytest.mark.parametrize("gap", ["", " "])
def test_comments_may_be_in_any_code_page_and_need_no_space(load, encoding, gap):
    text = "# 重力のかんたんなつぎの値: it's\na: 9.81@ 重力: \"g\nb: [1,@ x]\n  2]@y\nc: radtan@z\n"
    file = load(text.replace("@", f"{gap}#").encode(encoding))
    assert (file.number("a"), file.numbers("b", 2).tolist()) == (9.81, [1, 2])
    assert file.text("c") == "radtan"


def test_a_number_sign_in_quotes_or_a_files_name_is_text(load):
    file = load("a: \"x # y\" # z\nb: 'x #'\nc: rig#2/mask#1.png# z")
    assert [file.text(key) for key in "abc"] == ["x # y", "x #", "rig#2/mask#1.png"]
