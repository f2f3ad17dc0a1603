"""Headers of several rows, captions and blocks."""

import datetime as dt

import pytest
from reading_helpers import found, labels, periods, read_quietly, read_text, write_workbook

import bayesmort as bm

FRIDAYS = [dt.date(2020, 1, 3), dt.date(2020, 1, 10)]


def read_rows(folder, rows, **options):
    return read_quietly(write_workbook(folder / "a.xlsx", {"Table": rows}), **options)


def test_blocks_under_captions(tmp_path):
    rows = [
        ["Deaths registered"],
        ["Week number", None, 1, 2, 3],
        ["Week ended", None, *FRIDAYS, dt.date(2020, 1, 17)],
        ["Total deaths, all ages (2020)", None, 10, 21],
        ["Total deaths: average of corresponding"],
        ["week over the previous 5 years 1", None, 9, 9, 9],
        [None, "Deaths by underlying cause2,3"],
        [None, "Respiratory", 3, 4],
        *[[None, "Persons 4"], [None, "Deaths by age group"]],
        *[[None, "<1", 3, 6], [None, "1+", 7, 14]],
        *[[None, "Males 5"], [None, "Deaths by age group"], [None, "<1", 1, 2], [None, "1+", 3, 6]],
        *[[None, "Females 5"], [None, "<1", 2, 4], [None, "1+", 4, 8]],
        [None, "Deaths by region of usual residence 6"],
        *[["E1", "North", 4, 9], ["W1", "West", 6, 12]],
        ["1 A footnote."],
    ]
    book = {"Weekly figures 2020": rows, "Covid-19": rows}
    path = write_workbook(tmp_path / "a.xlsx", book)
    data = read_quietly(path)
    assert periods(data) == ["2020-W01", "2020-W02"]
    assert data.deaths.values.tolist() == [[[2, 1], [4, 3]], [[4, 2], [8, 6]]]
    assert "1 deaths (3.23%) are of unknown age" in found(data)
    whole = read_quietly(path, select={"age": "total", "sex": "total"})
    assert whole.deaths.values.tolist() == [10, 21]
    by_region = read_quietly(path, select={"block": "region"})
    assert by_region.deaths.sel(region="West").values.tolist() == [6, 12]
    with pytest.raises(bm.DataError, match=r"Unknown block 'place'.*Deaths by age group"):
        bm.read(path, select={"block": "place"})


def test_nested_captions_and_measures(tmp_path):
    rows = [["Defunciones semanales"], [" ", "Dato base", None, "Acumulado en lo que va de año"]]
    rows += [[" ", *["2020SM02", "2020SM01"] * 2]]
    for region, n in (("Total Nacional", 3), ("01 Andalucía", 1), ("02 Aragón", 2)):
        rows += [[region], ["  Hombres"], ["    De 0 a 64 años", n, n, 2 * n, n]]
        rows += [["    65 y más años", 5 * n, 4 * n, 9 * n, 4 * n]]
        rows += [
            ["  Mujeres"],
            ["    De 0 a 64 años", 0, 0, 0, 0],
            ["    65 y más años", n, n, 2 * n, n],
        ]
    data = read_rows(tmp_path, [*rows, ["Fuente:"], ["INE"]])
    assert labels(data, "region") == ["01 Andalucía", "02 Aragón"]
    assert data.deaths.sel(age="65+", sex="male").values.tolist() == [[4, 8], [5, 10]]


def test_labels_that_hold_for_several_rows_and_keys_beside_names(tmp_path):
    rows = [
        ["Döda efter region, kön och år"],
        [None, None, None, None, "2019", "2020"],
        *[["01", "Stockholms län", "1", "män", 1, 2], [None, None, "2", "kvinnor", 3, 4]],
        *[["03", "Uppsala län", "1", "män", 5, 6], [None, None, "2", "kvinnor", 7, 8]],
    ]
    data = read_rows(tmp_path, rows)
    assert labels(data, "region") == ["Stockholms län", "Uppsala län"]
    assert data.deaths.values.tolist() == [[[3, 1], [7, 5]], [[4, 2], [8, 6]]]


def test_a_row_without_numbers_is_no_caption(tmp_path):
    rows = [[None, "0-64", "65+"], ["2020W03"], ["2020W02", 1, 2], ["2020W01", 3, 4]]
    assert read_rows(tmp_path, rows).deaths.values.tolist() == [[3, 4], [1, 2]]


def test_a_header_with_merged_cells(tmp_path):
    rows = [["Week", "Week ending", "Deaths", "Range"], [None, None, None, "Min", "Max"]]
    data = read_rows(tmp_path, [*rows, [1, FRIDAYS[0], 7, 5, 9], [2, FRIDAYS[1], 8, 5, 10]])
    assert (data.deaths.values.tolist(), data.range_max.values.tolist()) == ([7, 8], [9, 10])


def test_tables_below_one_another(tmp_path):
    def sheet(*captions):
        rows = [["Weekly deaths by sex and age"]]
        for n, caption in zip((3, 1, 2), captions, strict=True):
            rows += [[caption], ["Week number", "Week ending", "All ages", "<1", "1+"]]
            rows += [[1, FRIDAYS[0], 5 * n, n, 4 * n], [2, FRIDAYS[1], 3 * n, n, 2 * n], []]
        return rows

    data = read_rows(tmp_path, sheet("Table 2a: people", "Table 2b: males", "Table 2c: females"))
    assert data.deaths.values.tolist() == [[[2, 1], [8, 4]], [[2, 1], [4, 2]]]
    kinds = sheet("Registered", "Occurred", "Estimated")
    with pytest.raises(bm.DataError, match=r"occurs twice.*--select .caption="):
        read_rows(tmp_path, kinds)
    assert read_rows(tmp_path, kinds, select={"caption": "Occurred"}).deaths.sum() == 8


@pytest.mark.parametrize(
    "text",
    [
        '"Deaths by sex" / "sex","2019","2020" / "women",1,3 / "men",2,4',
        '"kön","Döda 2019","Döda 2020" / "kvinnor",1,3 / "män",2,4',
        '"Alue","2019 Naiset","2019 Miehet","2020 Naiset","2020 Miehet" / "KOKO MAA",1,2,3,4',
        '"Døde efter køn og tid" / " ";"2019";"2020" / "Kvinder";1;3 / "Mænd";2;4',
        ",Deaths,,Death rate, / Year,Females,Males,Females,Males / 2019,1,2,0.5,0.7 / 2020,3,4,1,2",
        "Geography,Canada,,, / Sex,Females,,Males, / Characteristics,2019,2020,2019,2020"
        " / Number of deaths,1,3,2,4 / Percentage of deaths,10.0,30.0,20.0,40.0",
        ",f,m / 2019,1,2 / 2020,3,4",
        "when,f,m / 2019-12-31,1,2 / 2020-12-31,3,4",
    ],
)
def test_one_table_in_many_layouts(tmp_path, text):
    data = read_text(tmp_path, text)
    assert periods(data) == ["2019", "2020"]
    assert data.deaths.squeeze().values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("header", ["state,2019,2020", "year,f,m"])
def test_counts_that_look_like_years_are_no_header(tmp_path, header):
    first, second = ("A", "B") if header.startswith("state") else (2019, 2020)
    assert read_text(tmp_path, f"{header} / {first},2010,2011 / {second},1,2").deaths.sum() == 4024


def test_named_columns_beside_two_rows_of_time(tmp_path):
    text = """Sex,Age,Year to date,1,2 / ,,,10/01/2020,17/01/2020
        Male,0-64,2,1,1 / ,65+,3,1,2 / Female,0-64,7,3,4 / ,65+,11,5,6"""
    data = read_text(tmp_path, text, dates="end")
    assert data.deaths.values.tolist() == [[[3, 1], [5, 1]], [[4, 1], [6, 2]]]


def test_gaps_in_the_header_us_dates_and_a_column_of_remarks(tmp_path):
    text = """Week number,2,3,Remarks / ,,, / Week ended,1/10/2020,1/17/2020,
        0-64,1,2,checked / 65+,3,4,"""
    data = read_text(tmp_path, text)
    assert (periods(data), data.deaths.values.tolist()) == (
        ["2020-W02", "2020-W03"],
        [[1, 3], [2, 4]],
    )
