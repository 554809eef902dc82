"""Cells of a workbook that have no value, or only seem to."""

import zipfile

import pytest
import xlsxwriter

import sppb

NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "calcext")
)


def cell(attributes, shown=None):
    return f"<table:table-cell {attributes}>{'' if shown is None else f'<text:p>{shown}</text:p>'}</table:table-cell>"


def formula(attributes, shown=None):
    return cell(f'table:formula="of:=IF([.A1]>0;1/0)" {attributes}', shown)


def number(value):
    return cell(f'office:value-type="float" office:value="{value}"', value)


def word(text):
    return cell('office:value-type="string"', text)


def ods(path, **sheets):
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(row if "table-row" in row else f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path := path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        archive.writestr("content.xml", f"<office:document-content {NAMESPACES}>{body}</office:document-content>")
    return path


def xlsx(path, middle):
    """A column y of 1, a cell with this XML after its address, and 3."""
    with xlsxwriter.Workbook(plain := path / "plain.xlsx") as book:
        book.add_worksheet().write_column("B2", ["y", 1, 222, 3])
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path := path / "a.xlsx", "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(b"><v>222</v>", middle.encode()))
    return path


def book(path, middle):
    if "table-cell" in middle:
        return ods(path, Data=[word("y"), number(1), middle, number(3)])
    return xlsx(path, middle)


ZERO = 'office:value-type="float" office:value="0"'
ERROR = 'office:value-type="string" office:string-value="" calcext:value-type="error"'


@pytest.mark.parametrize("use", ["numbers", "text"])
@pytest.mark.parametrize(
    ("middle", "message"),
    [
        (formula(ERROR, "#DIV/0!"), "row 3 holds '#ERROR'"),
        (formula(ZERO, "#DIV/0!"), "row 3 holds '#ERROR'"),
        (formula(ZERO, "Err:502"), "row 3 holds '#ERROR'"),
        (formula('office:value-type="error"', "#WERT!"), "row 3 holds '#ERROR'"),
        (formula(""), "row 3 .* no stored value.*recalculate"),
        (formula('office:value-type="float"'), "row 3 .* no stored value"),
        ('<table:table-cell table:formula="of:=1+1"/>', "row 3 .* no stored value"),
        ("><f>1+1</f>", "row 4 .* no stored value"),
        ("><f>1+1</f><v/>", "row 4 .* no stored value"),
        ("><f>1+1</f><v>0</v>", "row 4 .* no stored value"),
        (' t="str"><f>1+1</f>', "row 4 .* no stored value"),
        (' t="e"><f>A1:A9</f><v>#SPILL!</v>', "gives #SPILL!. Correct it"),
    ],
)
def test_a_formula_without_a_value_is_refused(middle, message, use, tmp_path):
    with pytest.raises(sppb.InputError, match=message):
        sppb.read(book(tmp_path, middle), **{use: "y"})


@pytest.mark.parametrize(
    ("middle", "values"),
    [
        (formula(ERROR, "#N/A"), [1, None, 3]),
        (formula(ZERO, "#NV"), [1, None, 3]),
        (formula(ERROR, "#REF!"), [1, None, 3]),
        (formula(ZERO, "0"), [1, 0, 3]),
        (formula(ZERO, "###"), [1, 0, 3]),
        (formula("", ""), [1, 3]),
        (cell("", "2"), [1, 2, 3]),
        (' t="e"><f>NA()</f><v>#N/A</v>', [1, None, 3]),
        (' t="str"><f>""</f><v></v>', [1, 3]),
        ("><f>1+1</f><v>2</v>", [1, 2, 3]),
    ],
)
def test_what_a_cell_is_read_as(middle, values, tmp_path):
    assert sppb.read(book(tmp_path, middle), numbers="y", missing="#ERROR")["y"].to_list() == values


def test_repeated_errors_keep_the_other_cells_in_place(tmp_path):
    twice = formula(f'{ZERO} table:number-columns-repeated="2"', "#N/A")
    rows = f'<table:table-row table:number-rows-repeated="2">{twice}{number(7)}</table:table-row>'
    file = ods(tmp_path, Notes=[word("see")], Data=[word("a") + word("b") + word("c"), rows, number(1) * 3])
    assert sppb.read(file, sheet="data").rows() == [(None, None, 7), (None, None, 7), (1, 1, 1)]
    with pytest.raises(sppb.InputError, match="chooses another: 'Data'"):
        sppb.read(file, "c")


def test_a_stored_zero_is_a_value_where_other_formulas_have_theirs(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "a.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write("A1", "y"), sheet.write_formula("A2", "=1-1", None, 0), sheet.write_formula("A3", "=1+1", None, 2)
    assert sppb.read(file, numbers="y")["y"].to_list() == [0, 2]


@pytest.mark.parametrize(("far_sheet", "far_value"), [(0, None), (1, None), (1, 5)])
def test_only_the_values_of_the_sheet_that_is_read_count_towards_the_limit(far_sheet, far_value, tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "a.xlsx") as workbook:
        sheets = [workbook.add_worksheet(), workbook.add_worksheet()]
        sheets[0].write_column("A1", ["y", 1, 2]), sheets[1].write("A1", "notes")
        sheets[far_sheet].write("XFD1048576", far_value, workbook.add_format({"bold": True}))
    assert sppb.read(file)["y"].to_list() == [1, 2]


def test_the_limit_in_an_opendocument_workbook(tmp_path):
    gap = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    far = [word("y"), number(1), gap, cell('table:number-columns-repeated="16000"')]
    assert sppb.read(ods(tmp_path, Blank=far))["y"].to_list() == [1]
    with pytest.raises(sppb.LimitError, match="row 1,000,003 and column 16,001"):
        sppb.read(ods(tmp_path, Blank=far, Value=[*far[:3], far[3] + number(5)]))


def test_small_numbers_and_dates_out_of_range_stay_apart_as_labels(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "a.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column("A1", ["g", 1e-12, 2e-12, 0.1 + 0.2])
        sheet.write_column("B1", ["day", 45000, 1e9, 2e9], workbook.add_format({"num_format": "yyyy-mm-dd"}))
    assert sppb.read(file, text=["g", "day"]).to_dict(as_series=False) == {
        "g": ["1e-12", "2e-12", "0.3"],
        "day": ["2023-03-15 00:00:00", "1000000000", "2000000000"],
    }


def test_points_in_cells_of_text_may_set_off_thousands(tmp_path):
    file = ods(tmp_path, one=[word("y"), word("20.735"), word("54.275"), number(950)])
    with pytest.warns(sppb.SppbWarning, match=r"'20.735' on row 2 is ambiguous.*`decimal=`"):
        assert sppb.read(file, numbers="y")["y"].to_list() == [20.735, 54.275, 950]
    assert sppb.read(file, decimal=",")["y"].to_list() == [20735, 54275, 950]
