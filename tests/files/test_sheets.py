import numpy as np
import pandas as pd
import pytest
from helpers import LOWER, ROOT, Z

import qmaxcal
from qmaxcal import InputError
from qmaxcal.formats.records import read_records

DRIVEN = qmaxcal.Problem(
    controls={"z": Z}, drives={"d": LOWER}, initial=[1, 0], target=[0, 1], duration=2
)
ROWS = "0,1,2,3\n1,4,5,6\n2,7,8,9\n"
RECORDS = np.random.default_rng(0).normal(size=(20, 2, 12)).round(4)
WIDE = pd.DataFrame(RECORDS[:, 0])
NAMED = WIDE.add_prefix("r").assign(time=np.arange(20) / 8)
CELLS = pd.Series(
    RECORDS.ravel(),
    pd.MultiIndex.from_product(map(range, RECORDS.shape), names=["step", "channel", "record"]),
    name="dY",
)
LONG = CELLS.unstack("channel").add_prefix("port").reset_index()


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file.csv").write_bytes(text.encode(encoding))
        return tmp_path / "file.csv"

    return write


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("time,z,d.re,d.im", [4, 5, 6]),
        ("TIME,D.IM,Z,D.RE", [5, 6, 4]),
        ("time (ns),d_imag (rad/ns),d_real (rad/ns),z [rad/ns]", [6, 5, 4]),
        ("time,z,d.re,d.im\nns,rad/ns,rad/ns,rad/ns", [4, 5, 6]),
        ("t,flux,x.re,x.im", [4, 5, 6]),
    ],
)
def test_a_drives_columns_are_found(header, expected, file):
    pulse = qmaxcal.read_pulse(file(f"{header}\n{ROWS}"), DRIVEN)
    assert pulse(np.ones(1))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"t,flux,x.im,x.re\n{ROWS}", "Rename"),
        ("time,z,d\n0,1,2\n2,3,4\n", "needs z, d.re, d.im"),
        (f"time,z,d.re,d.im\n{ROWS.replace('5', '1e308')}", "line 3.*past the limit"),
        (f"time,z,d.re,d.im\n{ROWS.replace('1,4', '1e-320,4')}", "line 3.*too close"),
    ],
)
def test_a_doubtful_pulse_is_refused(text, message, file):
    with pytest.raises(InputError, match=message):
        qmaxcal.read_pulse(file(text), DRIVEN)


SPACED_ROWS = ROWS.replace(",", " ")
SPACED = {
    "plain": f"time z d.re d.im\n{SPACED_ROWS}",
    "commented header": f"# time z d.re d.im\n{SPACED_ROWS}",
    "no space after the mark": f"#time z d.re d.im\n{SPACED_ROWS}",
    "other names": f"# time w(t) p(t) q(t)\n{SPACED_ROWS}",
    "names with remarks": f"# time    w(t) (lab)   p(t) (rotating)   q(t) (rotating) \n{SPACED_ROWS}",
    "aligned": "  t    z   d.re   d.im  \n  0    1    2.0      3\n\n  1    4    5.0      6 \n  2    7    8.0      9\n",
    "aligned names with spaces": f"time  z  d real  d imag\n{SPACED_ROWS}",
    "reordered, with units": "# time (ns) d.im [rad/ns] z d.re\n0 3 1 2\n1 6 4 5\n2 9 7 8\n",
    "a row of units": f"time z d.re d.im\n(ns) (GHz) (GHz) (GHz)\n{SPACED_ROWS}",
    "quoted": f'"time" "z" "d.re" "d.im"\n{SPACED_ROWS}',
    "titles and comments": f"# A pulse against time\n# time z d.re d.im\n# time in ns\n{SPACED_ROWS}# end\n",
    "tabs under spaces": "# time z d.re d.im\n" + ROWS.replace(",", "\t"),
    "decimal commas": "time z d.re d.im\n" + SPACED_ROWS.replace("5", "5,0"),
    "commas under a title": f"A pulse against time\ntime,z,d.re,d.im\n{ROWS}",
}


@pytest.mark.parametrize("layout", SPACED)
def test_spaces_separate_cells_where_nothing_else_does(layout, file):
    clean = qmaxcal.read_pulse(file(f"time,z,d.re,d.im\n{ROWS}"), DRIVEN)
    assert qmaxcal.read_pulse(file(SPACED[layout]), DRIVEN).record() == clean.record()


def test_a_pulse_that_numpy_saved(tmp_path):
    problem = qmaxcal.Problem(controls=[Z], initial=[1, 0], target=[0, 1], duration=2)
    times = np.linspace(0, 2, 9)
    table = np.column_stack([times, np.cos(times)])
    np.savetxt(tmp_path / "clean.csv", table, header="time,p", delimiter=",", comments="")
    np.savetxt(tmp_path / "control.dat", table, header="time p(t)")
    clean = qmaxcal.read_pulse(tmp_path / "clean.csv", problem)
    assert qmaxcal.read_pulse(tmp_path / "control.dat", problem).record() == clean.record()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPACED["plain"].replace("5", " "), "line 3 has 3 cells.*header has 4"),
        (f"# time z\n{SPACED_ROWS}", "line 2 has 4 cells.*header has 2"),
        (SPACED["plain"].replace("5", "x"), "line 3, column d.re"),
        (SPACED_ROWS, "no header"),
        (f"A pulse against time\n{ROWS}", "no header"),
        ("A pulse against time\n" + ROWS.replace(",", ", "), "no header"),
    ],
)
def test_a_doubtful_sheet_with_spaces_is_refused(text, message, file):
    with pytest.raises(InputError, match=message):
        qmaxcal.read_pulse(file(text), DRIVEN)


def test_calibration_data_with_spaces(file):
    text = "Qubit  T1 (us)  T2 (us)  CZ error\n0  100  80  1:0.01\n1  20  10  0:0.01\n"
    clean = qmaxcal.system("calibration", path=file(text.replace("  ", ",")), qubits=[0, 1])
    assert qmaxcal.system("calibration", path=file(text), qubits=[0, 1]).digest == clean.digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("100.5", "1e-320", "must be positive"), ("cx0_3", "cx0_" + "3" * 5000, "at most 6 digits")],
    ids=["time", "index"],
)
def test_absurd_calibration_data_is_refused(old, new, message, file):
    text = (ROOT / "tests/data/device.csv").read_text("utf-8").replace(old, new)
    with pytest.raises(InputError, match=message):
        qmaxcal.system("calibration", path=file(text), qubits=[0, 1])


ONE_CHANNEL = {
    "bare": WIDE.to_csv(index=False, header=False),
    "spaces": WIDE.to_string(index=False, header=False),
    "data frame": WIDE.to_csv(),
    "unsorted": NAMED[::-1].to_csv(index=False),
    "decimal commas": "Run;7\n\n" + NAMED.to_csv(index=False, sep=";", decimal=","),
    "quoted commas": NAMED.to_csv(index=False, decimal=",").upper(),
}
TWO_CHANNELS = {
    "a column each": LONG.to_csv(),
    "shuffled": LONG.sample(frac=1, random_state=0).to_csv(index=False, sep="\t"),
    "no steps": LONG.drop(columns="step").to_csv(index=False),
    "a row each": CELLS.to_csv(),
}


@pytest.mark.parametrize("layout", ONE_CHANNEL | TWO_CHANNELS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_records_however_they_were_saved(layout, encoding, file):
    read = read_records(file((ONE_CHANNEL | TWO_CHANNELS)[layout], encoding))
    assert np.array_equal(read, RECORDS[:, : 1 + (layout in TWO_CHANNELS)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMED.drop(7).to_csv(index=False), "not even"),
        (LONG.drop(7).to_csv(index=False), "missing or repeated"),
        (LONG.assign(port1=None).to_csv(index=False), "4 names"),
        (ONE_CHANNEL["bare"].replace(str(RECORDS[0, 0, 1]), "nan"), "line 1, column 2"),
        (ONE_CHANNEL["bare"][:-20], "line 20 has"),
        ("time,a,b\n", "no rows"),
    ],
    ids=lambda text: text[:12],
)
def test_faulty_records_are_named(text, message, file):
    with pytest.raises(InputError, match=message):
        read_records(file(text))


def test_an_array_is_never_unpickled_or_read_in_part(tmp_path):
    np.save(objects := tmp_path / "objects.npy", np.array([{}]))
    np.save(cut := tmp_path / "cut.npy", RECORDS)
    cut.write_bytes(cut.read_bytes()[:-8])
    for path in (objects, cut):
        with pytest.raises(InputError, match=r"not a whole \.npy array"):
            read_records(path)
