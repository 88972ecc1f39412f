"""Each number in a case is read as it was meant, or else the file is refused."""

from pathlib import Path

import openpyxl
import pytest

import chaingame as cg
from chaingame._cases.modelfile import ModelFile
from chaingame._cases.templates import write_case
from chaingame._cli.options import assignments

MODEL = """
import chaingame as cg

class Plant(cg.Record):
    rent: float = 0
    loads: list[float] = [0]

class Shop(cg.Record):
    name: str
    rent: float = 0

class Case(cg.Case):
    fee: float = 0
    value: float = 0
    cap: float | None = 7
    sales: list[float] = [1, 2]
    prices: dict[str, float] = {"tea": 1, "jam": 2}
    distances: list[list[float]] = [[0]]
    plant: Plant = Plant(rent=3)
    shops: list[Shop] = [Shop(name="x")]

def build(case, game): ...
"""
HEAD = ["parameter", "value"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("model") / "lists.py").write_text(MODEL)
    return ModelFile(path)


@pytest.fixture
def sheet(file, cli):
    def read(rows, title="case", merged=None):
        book = openpyxl.Workbook()
        book.active.title = title
        for row in rows:
            book.active.append(row)
        if merged:
            book.active.merge_cells(merged)
        book.save("case.xlsx")
        return file.draft("case.xlsx").validated()

    return read


@pytest.fixture
def table(file, cli):
    def read(field, text):
        Path("case.toml").write_text(f'{field} = "t.csv"')
        Path("t.csv").write_text(text)
        return getattr(file.draft("case.toml").validated(), field)

    return read


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("[200 340 560]", [200, 340, 560]),
        ("[  5 340\n 560]", [5, 340, 560]),
        ("[1.125 2.   ]", [1.125, 2]),
        ("[1.2e+03 5.0e-01]", [1200, 0.5]),
        ("array([200., 340.], dtype=float32)", [200, 340]),
        ("[np.float64(1.5), np.int64(2)]", [1.5, 2]),
        ("4 5 6", [4, 5, 6]),
        ("200\t340", [200, 340]),
        ("200\n340", [200, 340]),
        ("[1,200,3]", [1, 200, 3]),
        ("1.5,200,3", [1.5, 200, 3]),
        ("200, 340, 560,", [200, 340, 560]),
        ("1,5; 1.200", [1.5, 1200]),
        ("1,200.5; 1,300", [1200.5, 1300]),
        ("1 200; 1 300", [1200, 1300]),
        ("[1\u202f200 1\u202f300]", [1200, 1300]),
        ("[]", []),
    ],
)
def test_a_list_as_text(file, sheet, text, right):
    assert file.draft(None, {"sales": text}).validated().sales == right
    assert sheet([["sales", text]]).sales == right


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (text, "not clear where each number")
            for text in (
                "2,400, 1,150, 700",
                "[2,400, 1,150]",
                "2,400,1,150",
                "[12,000,13,000]",
                "12,500",
                "12,500.5",
                "[1,2;3,4]",
                "1,5, 2,5",
                "10,5 120,5",
                "200 340 560",
                "[200 340; 560 780]",
                "[1 000 2 000]",
            )
        ),
        ("2,400; 700", "could be 2400 or 2.4"),
        ("0    100\n1    120", "'0 100' is not a number"),
        ("[1 2 ... 9]", "'...' is not a number"),
        ("[[1, 2], [3, 4]]", "is not a number"),
        ("1.0e+03 * 1.2 1.3", "is not a number"),
        ("1,,3", "'' is not a number"),
    ],
)
def test_a_doubtful_list_is_refused(file, sheet, text, message):
    with pytest.raises(cg.ChaingameError, match=message):
        file.draft(None, {"sales": text})
    with pytest.raises(cg.ChaingameError, match=f"row 1, field 'sales.*{message}"):
        sheet([["sales", text]])


@pytest.mark.parametrize(
    "rows",
    [
        [HEAD, ["sales", 4, 5, 6], ["fee", 2]],
        [[*HEAD, "meaning"], ["sales", 4, 5, 6], ["fee", 2, "per unit"]],
        [[*HEAD, None, None, "unit"], ["sales", 4, 5, 6, "kg"], ["fee", 2, None, None, 1]],
        [[*HEAD, "low", "high"], ["sales", "4; 5; 6", 0, 9], ["fee", 2, 0, 9]],
        [HEAD, ["sales", 4], [None, 5], [None, 6], ["fee", 2]],
        [["sales", 4], [None, 5], [None, 6], ["fee", 2, "value"]],
        [["Our data"], ["sales"], [4], [5], [6], ["fee", 2]],
        [["fee", "sales"], [2, 4], [None, 5], [None, 6]],
        [[None, *HEAD], [0, "sales", "[4 5 6]"], [1, "fee", 2]],
    ],
)
def test_a_list_in_cells(sheet, rows):
    case = sheet(rows)
    assert (case.sales, case.fee) == ([4, 5, 6], 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[*HEAD, "meaning"], ["sales", 4, 5]], "row 2: .*whether '5' in column 3"),
        ([HEAD, ["sales", 4, None, 6]], "row 2, field 'sales.1': .*empty"),
        ([HEAD, ["sales", 4, 5, "n/a"]], "row 2, field 'sales.2'"),
        ([HEAD, ["sales", None, 5, 6]], "row 2: .*whether '5'"),
        ([["sales", 4, 5], [None, 6, 7]], "row 2: '7' has no parameter name"),
        ([["sales", 4], [], [None, 6]], "row 3: '6' has no parameter name"),
        ([["sales"], [4], ["5 kg"]], "row 3: '5 kg' is not a number"),
        ([["sales", 4], [None, 5], [None, "6 kg"]], "row 3: '6 kg' is not a number"),
        ([["sales", 4], [None, 5], [None, "n/a"], [None, 7]], "row 4: '7' has no parameter"),
        ([["sales", "4; 5"], [None, 6]], "field 'sales.0': '4; 5' is not a number"),
        ([["sales", "4,5"]], "not clear where each number"),
        ([["fee", 2, 3]], "row 1: .*whether '3'"),
        ([["fee", 2, "cap", 3]], "row 1: .*whether '3'"),
        ([["fee", None, 3], ["cap", 1]], "row 1: .*whether '3'"),
        ([["fee", 2], [None, 3]], "row 2: '3' has no parameter name"),
        ([[*HEAD, "Value 2"], ["fee", 2, 3]], "row 2: .*whether '3'"),
        ([[*HEAD, "meaning"], ["cap", 1], ["fee", None, 3]], "row 3: .*whether '3'"),
        ([["cap", 1], ["fee = 2"]], "row 2: 'fee = 2' is one cell"),
        ([["fee", 2], ["Fee", 3]], "row 2, field 'fee': given twice"),
        ([["fee", "2\n300"]], "is not a number"),
        ([["fee", "cap"], [1, 2], [3, 4]], "row 3: 'fee' takes one value"),
    ],
)
def test_no_cell_is_dropped(sheet, rows, message):
    with pytest.raises(cg.ChaingameError, match=message):
        sheet(rows)


def test_notes_and_totals_do_not_join_a_list(sheet):
    assert sheet([[*HEAD, "notes"], ["sales", 10], [None, 12], [None, None, 2024]]).sales == [
        10,
        12,
    ]
    with pytest.raises(cg.ChaingameError, match="row of totals"):
        sheet([["notes", "fee", "sales"], ["jan", 2, 10], ["feb", None, 12], ["Total", None, 22]])


def test_merged_cells_and_a_sheet_for_a_list(sheet):
    shops = sheet([["name", "rent"], ["a", 5], ["b"], ["c"]], "shops", "B2:B3").shops
    assert [shop.rent for shop in shops] == [5, 5, 0]
    with pytest.raises(cg.ChaingameError, match="Give 'sales' a row on the sheet 'case'"):
        sheet([[4], [5]], "sales")


@pytest.mark.parametrize(
    ("field", "text", "message"),
    [
        ("plant", "rent,1,5", "whether '5'"),
        ("plant", "parameter,value,unit\nrent,1,5", "'1,5' could be one number or two"),
        ("shops", "name,rent,notes\na,1,500", "'1,500' could be one number or two"),
        ("shops", 'name,rent\na,"1,125"', "could be 1125 or 1.125"),
        ("shops", 'name,rent,notes\na,1,"new\nb,2,old\n', "row 2: a quotation mark opens"),
        ("shops", "name,rent\na,1\n# b,2", "row 3: .*commented out"),
        ("shops", "name,rent\na,1\nSource: our survey", "row 3: .*looks like a footnote"),
        ("plant", "", "the file is empty"),
        ("shops", "a,1\nname,rent\nb,2", "row 1: data above the header"),
    ],
)
def test_doubtful_csv_files(table, field, text, message):
    with pytest.raises(cg.ChaingameError, match=message):
        table(field, text)


def test_a_section_with_semicolons_and_no_header(table):
    assert table("plant", "rent;1,5\nloads;2,5;3").model_dump() == {"rent": 1.5, "loads": [2.5, 3]}


@pytest.mark.parametrize("name", ["case.toml", "case.json", "case.xlsx"])
@pytest.mark.parametrize("sales", [[], [1.125], [1.125, 200]])
def test_a_written_case_is_read_back(file, tmp_path, name, sales):
    case = file.schema(value=4, cap=None, sales=sales, prices={}, distances=[[1, 2]], shops=[])
    write_case(case, "lists", tmp_path / name)
    assert file.draft(tmp_path / name).validated() == case


def test_a_path_leads_into_the_default_of_what_a_file_leaves_out(file, tmp_path):
    (path := tmp_path / "case.toml").write_text("fee = 1")
    settings = {"sales.*": "5", "prices.Tea": "4", "plant.loads.0": "6", "shops.x.rent": "8"}
    case = file.draft(path, settings).validated()
    assert (case.sales, case.prices) == ([5, 5], {"tea": 4, "jam": 2})
    assert (case.plant.rent, case.plant.loads, case.shops[0].rent) == (3, [6], 8)


def test_the_last_setting_counts(file):
    settings = assignments(["sales.0=3", "sales.*=4", "sales.0=5"], "--set")
    assert file.draft(None, settings).validated().sales == [5, 4]
