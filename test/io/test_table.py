from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from viinit_ros.errors import InputError
from viinit_ros.io.recordings.table import read_table

STAMPS_NS = [1403636584263555584 + 5_000_192 * k for k in range(30)]
VALUES = np.random.default_rng(0).normal(size=(30, 2)) * [1, 1e-5]
HEADER = "#timestamp [ns],x [m s^-1],y [m s^-1]"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "data.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ["x", "y"], 2)

    return read


def table(stamps=STAMPS_NS, header=HEADER):
    rows = (f"{stamp},{x},{y}" for stamp, (x, y) in zip(stamps, VALUES, strict=True))
    return "\n".join([header, *rows]) + "\n"


@settings(max_examples=200)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    marks=st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ".")]
    ),
    title=st.sampled_from([[], ["Flight 3, café roof"], ["sep=;"], ["", "# 2024", ";;"]]),
    header=st.sampled_from([HEADER, "time,x,y", "when,a,b", HEADER + "\n-,m s^-1,m s^-1", ""]),
    digits=st.sampled_from([0, 3, 6, 9]),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_table(
    read, encoding, newline, marks, title, header, digits, quote, trailing
):
    delimiter, point = marks
    lines = table([Decimal(stamp).scaleb(-digits) for stamp in STAMPS_NS], header).splitlines()
    rows = [
        [quote + cell.replace(".", point) + quote for cell in line.split(",")] for line in lines
    ]
    saved = newline.join([*title, *(delimiter.join(row + [""] * trailing) for row in rows)])
    stamps_ns, values, warnings = read(saved.encode(encoding))
    assert (stamps_ns.tolist(), values.tolist(), warnings) == (STAMPS_NS, VALUES.tolist(), [])


def test_a_table_copied_from_a_forum_is_not_called_cut_short(read):
    stamps_ns, _, warnings = read(f"```csv\n{table()}```\n")
    assert (stamps_ns.tolist(), warnings) == (STAMPS_NS, [])


@given(st.text('0123456789,;.e-#"\n\t x\0', max_size=80) | st.binary(max_size=80), st.booleans())
@settings(max_examples=200)
def test_any_content_is_read_or_refused(read, content, with_header):
    content = content if isinstance(content, bytes) else content.encode()
    try:
        stamps_ns, values, _ = read(f"{HEADER}\n5,1,2\n".encode() * with_header + content)
    except InputError as error:
        assert "data.csv: " in str(error)
    else:
        assert values.shape == (len(stamps_ns), 2)


def test_columns_are_found_by_their_headings(read):
    stamps_ns, values, _ = read("y,note,timestamp,x\n2,ok,5000000,1\n4,ok,10000000,3\n")
    assert (stamps_ns.tolist(), values.tolist()) == ([5_000_000, 10_000_000], [[1, 2], [3, 4]])


@pytest.mark.parametrize("header", [HEADER, "t,x,y"])
@pytest.mark.parametrize("step", ["0.005", "5000000"])
def test_stamps_from_zero_get_the_unit_of_a_possible_rate(read, step, header):
    assert read(table([k * Decimal(step) for k in range(30)], header)).stamps_ns[2] == 10_000_000


@pytest.mark.parametrize("mark", ". '")
def test_grouped_digits(read, mark):
    stamps = [f"{stamp:,}".replace(",", mark) for stamp in STAMPS_NS]
    assert read(table(stamps)).stamps_ns.tolist() == STAMPS_NS


def test_faulty_samples_are_kept_for_the_estimator_to_name(read):
    stamps_ns, values, _ = read(f"{HEADER}\n9000000,nan,1\n5000000,,2\n5000000,0,inf\n")
    assert stamps_ns.tolist() == [9_000_000, 5_000_000, 5_000_000]
    np.testing.assert_array_equal(values, [[np.nan, 1], [np.nan, 2], [0, np.inf]])


def test_slightly_rounded_stamps_and_a_cut_last_line_are_warned_of(read):
    fifteen_digits = [round(stamp + 3000 * k, -4) for k, stamp in enumerate(STAMPS_NS)]
    assert "rounded to 0.01 ms" in read(table(fifteen_digits)).warnings[0]
    cut = read(table()[:-30])
    assert cut.stamps_ns.tolist() == STAMPS_NS[:-1] and "cut short" in cut.warnings[0]


def test_stamps_on_an_exact_grid_are_not_taken_for_rounded(read):
    assert read(table([16 * 10**17 + 5_000_000 * (k + k // 9) for k in range(30)])).warnings == []


@pytest.mark.parametrize(
    "content, message",
    [
        (table([f"{stamp:.5E}" for stamp in STAMPS_NS]), "rounded, as a spreadsheet"),
        (table([f"{stamp / 1e9:.2f}" for stamp in STAMPS_NS]), "rounded, as a spreadsheet"),
        (table(STAMPS_NS[::-1]), "oldest first"),
        (table(range(14 * 10**17, 14 * 10**17 + 30_000, 1000)), "outside the limits"),
        (table().replace(".", ","), "line 2 has 5 columns instead of 3"),
        (table(header="").replace(".", ","), "no header or row of 3 columns"),
        (f"{HEADER}\n1,2\n3,4,5\n", "line 2 has 2 of 3 columns"),
        (f"{HEADER}\n1,2,#REF!\n", "line 2: '#REF!' is not a number"),
        (f"{HEADER}\n1,2,3\n#####,2,3\n", "line 3: the stamp '#####'"),
        (f"{HEADER}\n1e999999,2,3\n", "line 2: the stamp"),
        (f"{HEADER}\n1,2,\n", "column 3 has no values"),
        ("time,y,temperature\n1,2,3\n", "one is missing"),
        (HEADER, "no rows"),
        ("1," * 10_000, "over 10000 characters"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read(content)
