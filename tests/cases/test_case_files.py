"""Files as people save them give the same case, and wrong ones name the file, row and field."""

import json
from pathlib import Path

import openpyxl
import pytest

import chaingame as cg
from chaingame._cases.modelfile import BUILT_IN, ModelFile

CASE = """model = "three-echelon"
suppliers = "suppliers.csv"
retailers = "retailers.csv"

[manufacturer]
setup_cost = 1000
order_cost = 50
fixed_cost = 1000
"""
SUPPLIERS = """name,unit_cost,order_cost,holding_cost,plant_holding_cost,fixed_cost
s1,0.93,12,0.01,0.05,1000
s2,2,23,0.008,0.02,1000
s3,6,13,0.002,0.04,1000
"""
RETAILERS = (
    "name,market_scale,price_slope,order_cost,holding_cost,fixed_cost,production_cost,"
    "plant_holding_cost,capacity,usage.s1,usage.s2,usage.s3\n"
    "r1,200000,1600,40,1,1000,15,0.5,500000,1,2,3\n"
    "r2,250000,1400,30,2,1000,25,1,300000,5,4,2\n"
)
BASE = cg.load("three-echelon").case


@pytest.fixture
def read(tmp_path):
    def load(edit=str, encoding="utf-8", case=CASE):
        (tmp_path / "case.toml").write_bytes(case.encode(encoding))
        for name, text in (("suppliers", SUPPLIERS), ("retailers", RETAILERS)):
            (tmp_path / f"{name}.csv").write_bytes(edit(text).encode(encoding))
        return cg.load("three-echelon", data=tmp_path / "case.toml").case

    return load


def in_header(edit):
    return lambda text: edit(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def continental(text):
    return text.replace(",", ";").replace("0.", "0,")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(read, encoding):
    assert read(encoding=encoding) == BASE


def test_a_code_page_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        case = read(lambda text: text.replace("r1,", "Müller,"), "cp1252")
    assert case.retailers[0].name == "Müller"


@pytest.mark.parametrize(
    "edit",
    [
        continental,
        lambda text: continental(text).replace("1600", "1.600").replace("200000", "200 000"),
        lambda text: text.replace(",", "\t"),
        lambda text: "sep=;\n" + continental(text),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace(",", " , "),
        lambda text: "Our data, spring\n\n" + text.replace("\n", "\n,,,\n\n"),
        lambda text: text.replace("\n", ",,\n"),
        lambda text: text.replace("200000", '"200,000"'),
        in_header(str.upper),
        lambda text: text.replace("\n", ",Remarks\n", 1),
        in_header(lambda header: header.replace("_", " ").replace(".", " ").title()),
    ],
)
def test_layouts(read, edit):
    assert read(edit) == BASE


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "price_slope",
            "price_slop",
            r"retailers.csv, row 2.*price_slop.*Did you mean 'price_slope'",
        ),
        ("1400", "NaN", r"retailers.csv, row 3 \('r2'\), field 'price_slope': NaN"),
        ("1400", "", r"row 3 \('r2'\), field 'price_slope': a value is required"),
        ("1400", "$14", r"row 3.*price_slope.*not a number"),
        ("0.93", "-0.93", r"suppliers.csv, row 2 \('s1'\), field 'unit_cost'.*-0.93"),
        ("r2,", "Total,", r"row 3.*row of totals"),
        ("r2,", "r1,", r"row 3.*duplicate name 'r1'.*row 2"),
        ("r2,", "s1,", r"retailers.csv, row 3.*duplicate name 's1'.*suppliers.csv"),
        ("usage.s3", "usage.s9", r"row 2.*usage.s9.*not a supplier"),
        ("usage.s3", "usage.s2", r"row 1.*appears twice"),
        ("0.93", "0,93", r"suppliers.csv, row 2.*no header"),
    ],
)
def test_wrong_tables(read, old, new, message):
    with pytest.raises(cg.ChaingameError, match=message):
        read(lambda text: text.replace(old, new))


def test_a_number_that_could_mean_two_things_is_refused(read):
    def edit(text):
        return text.replace(",", ";").replace("0.5", "1").replace("1600", "1.600")

    with pytest.raises(cg.ChaingameError, match="row 2.*'1.600' could be 1.6 or 1600"):
        read(edit)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("three-echelon", "perishable", "for the model 'perishable'"),
        ("setup_cost = 1000", "setup_cost = true", "manufacturer.setup_cost.*expected a number"),
        ("setup_cost = 1000", "setup_cost = inf", "manufacturer.setup_cost.*finite"),
        ("setup_cost = 1000", "setup_cost = ", "not valid TOML.*line 6"),
        ("[manufacturer]", "[manufactuer]", "Did you mean 'manufacturer'"),
        ("retailers.csv", "absent.csv", "absent.csv: there is no such file"),
    ],
)
def test_wrong_case_files(read, old, new, message):
    with pytest.raises(cg.ChaingameError, match=message):
        read(case=CASE.replace(old, new))


def test_oversized_and_broken_files(tmp_path):
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(21_000_000)
    (tmp_path / "fake.xlsx").write_text("text")
    (tmp_path / "twice.json").write_text('{"buyer": {}, "buyer": {}}')
    for name, message in (
        ("big.toml", "20 MB"),
        ("fake.xlsx", "workbook"),
        ("twice.json", "twice"),
    ):
        with pytest.raises(cg.ChaingameError, match=message):
            cg.load("seller-buyer", data=tmp_path / name)


@pytest.mark.parametrize("model", BUILT_IN)
@pytest.mark.parametrize("suffix", [".toml", ".json", ".xlsx"])
def test_init_writes_what_solve_reads(cli, model, suffix):
    assert cli("init", model, "--out", f"case{suffix}").code == 0
    assert cg.load(model, data=f"case{suffix}").case == cg.load(model).case


def test_init_comments_and_does_not_overwrite(cli):
    cli("init", "seller-buyer")
    assert "# alpha" in Path("seller-buyer.toml").read_text()
    Path("seller-buyer.toml").write_text("mine")
    assert cli("init", "seller-buyer").code == 2
    assert Path("seller-buyer.toml").read_text() == "mine"


def test_a_workbook_as_people_edit_it(cli):
    cli("init", "three-echelon", "--out", "case.xlsx")
    book = openpyxl.load_workbook("case.xlsx")
    for name in ("retailers", "manufacturer"):
        book[name].insert_rows(1, 2)
        book[name]["A1"] = "Spring figures"
    book["retailers"]["B3"], book["retailers"]["A4"] = " Market Scale ", 101
    book["suppliers"]["B2"] = "0,93"
    book["suppliers"].title = "Our Suppliers"
    book["Our Suppliers"].title = "SUPPLIERS "
    book.save("case.xlsx")
    case = cg.load("three-echelon", data="case.xlsx").case
    assert case.retailers[0] == BASE.retailers[0].model_copy(update={"name": "101"})
    assert (case.suppliers, case.manufacturer) == (BASE.suppliers, BASE.manufacturer)

    book["retailers"]["J4"] = "=1+1"
    book.save("case.xlsx")
    with pytest.raises(cg.ChaingameError, match="sheet 'retailers', row 4.*J4 has no stored value"):
        cg.load("three-echelon", data="case.xlsx")


def test_a_value_without_a_name_and_a_table_without_rows(cli):
    cli("init", "three-echelon", "--out", "case.xlsx")
    book = openpyxl.load_workbook("case.xlsx")
    book["retailers"].delete_rows(2, 2)
    book.save("case.xlsx")
    assert (
        "'retailers': must not be empty" in cli("solve", "three-echelon", "--data", "case.xlsx").err
    )
    book["manufacturer"]["A2"] = None
    book.save("case.xlsx")
    ran = cli("solve", "three-echelon", "--data", "case.xlsx")
    assert ran.code == 2 and "row 2: '1000' has no parameter name" in ran.err


def test_names_stay_text(cli):
    case = cg.load("vmi-advertising").case.model_dump()
    case["retailers"][0]["name"], case["retailers"][1]["name"] = "=1+1", "$a_b & [c]$"
    Path("case.json").write_text(json.dumps(case))
    cli("init", "vmi-advertising", "--data", "case.json", "--out", "case.xlsx")
    for name in ("t.csv", "t.xlsx", "t.tex", "t.md"):
        ran = cli("solve", "vmi-advertising", "--data", "case.xlsx", "--out", name)
    assert "$a_b & [c]$" in ran.out
    assert "\n'=1+1," in Path("t.csv").read_text()
    cell = openpyxl.load_workbook("t.xlsx").active["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert r"\$a\_b \& {[}c{]}\$ &" in Path("t.tex").read_text()
    assert r"| \$a_b & [c]\$ |" in Path("t.md").read_text()
    vary = ["--vary", "retailers.=1+1.vmi_fee=9,10", "--show", "*.payoff"]
    cli("sweep", "vmi-advertising", "--data", "case.json", *vary, "--plot", "p.svg")
    assert "$a_b &amp; [c]$.payoff" in Path("p.svg").read_text()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    from chaingame._base.files import write_atomically

    def half(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(cg.ChaingameError, match="No space"):
        write_atomically(tmp_path / "out.csv", half)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "page"),
    [("Завод", "cp1251"), ("工場", "shift_jis"), ("Αθήνα", "cp1253"), ("工厂", "gbk")],
)
def test_another_script_asks_for_its_code_page(name, page, tmp_path):
    text = Path(ModelFile("vmi-advertising").default_data).read_text().replace('"r1"', f'"{name}"')
    (path := tmp_path / "case.toml").write_bytes(text.encode(page))
    with pytest.raises(cg.ChaingameError, match="--encoding"):
        cg.load("vmi-advertising", data=path)
    assert cg.load("vmi-advertising", data=path, encoding=page).case.retailers[0].name == name
