import pytest
from hypothesis import given
from hypothesis import strategies as st

from geobeta.core.errors import InputError
from geobeta.site.cells import read_cell
from geobeta.site.data import SiteData
from geobeta.site.units import conversion, split_heading

HEADER = "Borehole,Depth (m),γ (kN/m³),su (kPa)\n"
BODY = "Bé1,1.5,17,32.5\nBé1,3.0,18,41.0\nBé2,4.5,18,1236.5\n"
CLEAN = HEADER + BODY
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "semicolons and decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1236", "1.236"),
    "thousands spaces": SEMICOLONS.replace("1236", "1\u00a0236"),
    "thousands commas": CLEAN.replace("1236.5", '"1,236.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Vane tests, north quay\n\n" + CLEAN,
    "details": "Project,Quay\nWater table,0.9\nEasting,1200\nNorthing,3400\n,,,\n" + CLEAN,
    "group names": "Place,,Laboratory,\n" + CLEAN,
    "units row": "Borehole,Depth,γ,su\n-,[m],kN/m3,kPa\n" + BODY,
    "dashes for units": HEADER + "-,-,-,-\n" + BODY,
    "units in cells": "depth,su\n150 cm,32.5 kPa\n3 m,0.041 MPa\n4.5 m,1236.5kPa\n",
    "units after a bar": "depth_m,su_MPa\n1.5,0.0325\n3,0.041\n4.5,1.2365\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "capitals": HEADER.upper() + BODY,
    "trailing separator": CLEAN.replace("\n", ",\r\n"),
    "totals": CLEAN + "Average,3,17.7,436.7\n",
    "named statistics": CLEAN + "Mean value,,,436.7\nSt. deviation (kPa),,,692\n",
    "header as a comment": "# vane tests\n# " + CLEAN,
    "depth below a datum": "Depth (cm below ground level),su (kPa)\n150,32.5\n300,41\n450,1236.5\n",
    "footnote": CLEAN + "\nChecked by the laboratory, in May, twice, by hand, and signed\n",
    "header repeated": CLEAN.replace("Bé2", HEADER + "Bé2"),
    "another table below": CLEAN + "\nHole,Depth (m),w (%),Ip (%)\nA,1,30,20\nA,2,35,22\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_table_as_people_save_it_gives_the_clean_result(read, text):
    readings = read(text).readings
    assert readings.values == pytest.approx([32.5, 41, 1236.5])
    assert readings.depths == pytest.approx([1.5, 3, 4.5])
    assert readings.unit == "kPa"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_encodings_give_the_clean_result(read, encoding):
    text = CLEAN.replace("γ", "weight")
    assert read(text, "weight", encoding, boreholes="Bé1").readings.values.tolist() == [17, 18]


def test_a_point_is_ambiguous_in_a_table_of_decimal_commas(read):
    text = "depth\tsu\n1,5\t1.250\n2,5\t980\n"
    with pytest.raises(InputError, match=r"1\.25 or 1250"):
        read(text)
    assert read(text, decimal="comma").mean == 1115


def test_plain_blows_do_not_pass_for_corrected_ones(read):
    text = "depth,N\n1,10\n2,20\n"
    assert read(text, "blows").mean == 15
    with pytest.raises(InputError, match="no column 'N60'"):
        read(text, "N60")


def test_a_single_column_may_have_decimal_commas(read):
    assert read("su\n32,5\n41,5\n").mean == 37


@pytest.mark.parametrize("cell", ["<5", "> 200", "n/a", "-9999", "#DIV/0!", "about 30", "inf"])
def test_what_is_not_a_number_is_left_out_and_named_with_its_line(read, cell):
    summary = read(CLEAN.replace("32.5", cell))
    assert summary.count == 2
    assert any(f"'{cell}'; line 2" in warning for warning in summary.warnings)


def test_a_bound_can_be_taken_at_its_limit(read):
    assert read("su\n<5\n10\n15\n", censored="limit").mean == 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('depth,su\n1,"1,234"\n2,"2,345"\n', r"'1,234' \(su, line 2\) is ambiguous"),
        ("depth;su\n1;1.234\n2;980\n", "may be 1.234 or 1234"),
        ("depth,su\n1,5,32,5\n2,5,41,0\n", "4 cells in line 2"),
        ("depth,su,su\n1,20,30\n2,25,35\n", "su#1"),
        ("depth,su (kPa)\nm,MPa\n1,2\n2,3\n", "two units"),
        ('depth,su,note\n1,20,"soft\n2,30,a\n3,40,b\n4,50,c\n', "quote is not closed"),
        ("1,20\n2,30\n", "no header"),
        ("depth,suu\n1,20\n2,30\n", "Did you mean 'suu'"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_an_ambiguity_can_be_settled_by_a_key(read):
    assert read("depth;su\n1;1.234\n2;980\n", decimal="comma").mean == 1107
    assert read("depth,su,su\n1,20,30\n2,25,40\n", "su#2").mean == 35
    assert read("level,su\n1,0.02\n2,0.03\n", unit="MPa", depth_column="level", top=2).mean == 30


def test_a_missing_unit_is_warned_of(read):
    assert "su has no unit" in read("su\n1\n2\n").warnings[0]


def test_a_borehole_named_once_holds_for_the_rows_below(read):
    assert read("hole,depth,su\nA,1,10\n,2,20\nB,1,50\n,2,60\n", boreholes="A").mean == 15


@pytest.mark.parametrize(
    ("heading", "name", "factor"),
    [
        ("qc [MN/m²]", "qc", 1000),
        ("su (vane) (psf)", "su (vane)", 0.04788),
        ("Bulk density, Mg/m3", "Bulk density", 9.81),
        ("Depth in ft", "Depth", 0.3048),
        ("Depth (m bgl)", "Depth", 1),
    ],
)
def test_a_heading_gives_up_its_unit(heading, name, factor):
    found, unit = split_heading(heading)
    assert (found, conversion(unit).factor) == (name, pytest.approx(factor, rel=1e-4))


@given(st.floats(0.01, 1e7), st.sampled_from(["", ",", " ", "'"]))
def test_a_number_reads_back_whatever_its_marks(value, thousands):
    text = f"{value:,.2f}".replace(",", thousands)
    assert read_cell(text).with_point == round(value, 2)
    assert read_cell(text.translate(str.maketrans(".,", ",."))).with_comma == round(value, 2)


def test_points_for_a_field_need_a_place_for_every_borehole(tmp_path):
    (tmp_path / "tests.csv").write_text(CLEAN, encoding="utf-8")
    data = SiteData(file=tmp_path / "tests.csv", quantity="su", x={"Bé1": 2})
    with pytest.raises(InputError, match="Bé2"):
        data.points()
    x, depth, _ = data.replace(x={"Bé1": 2, "bé2": 9}).points()
    assert (x.tolist(), depth.tolist()) == ([2, 2, 9], [1.5, 3, 4.5])


def test_a_changed_file_is_read_again(tmp_path):
    data = SiteData(file=tmp_path / "tests.csv", quantity="su")
    for text, mean in (("su\n1\n3\n", 2), ("su\n10\n30\n", 20)):
        data.file.write_text(text)
        assert data.summary().mean == mean
