"""Stray quotes, and text that starts like another format."""

import pytest

import sppb


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="a.csv", **options):
        (file := tmp_path / name).write_bytes(text.encode())
        return sppb.read(file, **options).to_dict(as_series=False)

    return read_text


@pytest.mark.parametrize("name", ["PAR1", "PAR1_AGE", "$FL2", "$FL3", "BZh9", "Rar!", "<stata_dta>"])
def test_a_header_may_start_like_another_format(name, read):
    assert read(f"{name},g\n1,PAR1") == {name: [1], "g": ["PAR1"]}


def test_a_suffix_does_not_override_the_content(read):
    assert read("y\n1\n", "a.dta") == {"y": [1]}


@pytest.mark.parametrize("encoding", ["utf-8", "UTF8", "u8"])
def test_a_byte_order_mark_before_a_quoted_name(encoding, read):
    assert read('\ufeff"y","w"\n1,2\n', encoding=encoding) == {"y": [1], "w": [2]}


@pytest.mark.parametrize(
    ("notes", "row"),
    [
        (['"open', "b", '"again', "d"], 0),
        (['"open', "b", "c", "d"], 0),
        (["a", '"open', 'a 5" disk', "d"], 1),
        (["a", "b", "c", '"'], 3),
    ],
)
@pytest.mark.parametrize("padding", [0, 700])
def test_bare_quotes_between_tabs_are_refused(notes, row, padding, read):
    text = 'y\t"note"\tw\n' + "".join(f"{k}\t{note}\t5\n" for k, note in enumerate(["plain"] * padding + notes))
    with pytest.raises(sppb.InputError, match=f"quote on line {padding + row + 2} "):
        read(text)


@pytest.mark.parametrize("separator", "\t,;|")
@pytest.mark.parametrize(
    "text",
    [
        'y,note,w\n1,a,5\n2,"b,5\n3,c,5\n4,d",5\n5,e,5\n',
        'y,note\n1,a\n2,"\n3,"\n4,d\n',
        'note,y\na,1\n"b,2\n\nc,NA\nd",4\n',
        'sex,note\nf,a\nm,"b\nf,c"\n',
    ],
)
def test_quotes_that_pair_up_around_rows_are_refused(text, separator, read):
    with pytest.raises(sppb.InputError, match="quote on line 3"):
        read(text.replace(",", separator), columns=text.split(",")[0])


def test_a_quote_in_the_header_does_not_swallow_rows(read):
    with pytest.raises(sppb.InputError, match="quote on line 1"):
        read('y,"note\n1,a\n2,b"\n3,c\n', columns="y")


def test_a_bare_quote_among_commas_is_refused(read):
    with pytest.raises(sppb.InputError, match="quote on line 2"):
        read('y,note\n1,"a\n2,b\n3,"c\n4,d\n')


def test_tab_separated_text_cut_inside_a_quoted_cell_is_refused(read):
    with pytest.raises(sppb.InputError, match="quote on line 3"):
        read('"y"\t"g"\n1\t"North"\n2\t"No')


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize(
    "note", ["two\nlines", "Good\nBye, now", "Dear sir,\n\nthanks", "12 Main St, Soho\nLondon, UK"]
)
def test_quoted_cells_may_span_lines(note, separator, read):
    for row in ({"y": [1], "note": [note]}, {"note": [note], "y": [1]}, {"y": [1], "note": [note], "w": [5]}):
        cells = [f'"{cell}"' for (cell,) in row.values()]
        assert read(f"{separator.join(row)}\n{separator.join(cells)}\n") == row


@pytest.mark.parametrize(
    "text",
    [
        "0100234501\n0200198702\n0300456701\n",
        " 1 2345.50 1\n 2  987.25 2\n 3 4567.00 1\n",
        "id   income  sex\n 1   2345.5    f\n 2    987.2    m\n",
    ],
)
@pytest.mark.parametrize("columns", [None, "income"])
def test_a_fixed_width_file(text, columns, tmp_path):
    (file := tmp_path / "a.dat").write_text(text)
    with pytest.raises(sppb.InputError, match=r"fixed-width.*`separator=`"):
        sppb.read(file, columns)


@pytest.mark.parametrize(
    "text", ["2019-2020\n12\n15\n", "net income\n1 234\n2 345\n", "home town\nNew York\nSan José\n"]
)
def test_one_column_is_not_taken_for_fixed_width(text, tmp_path):
    (file := tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert sppb.read(file).shape == (2, 1)


def test_the_first_quote_after_a_space_may_come_late(read):
    table = read("y, g\n" + "1, a\n" * 500 + '2, "b, c"\n3, "a"\n')
    assert table["g"][-3:] == ["a", "b, c", "a"]
