from datetime import UTC

import openpyxl
import pytest
from structlog.testing import capture_logs

from aggregator.costs.cost_table import read_cost_table
from protocol.money import MILLION
from protocol.parsing import InputError
from tests.support.world import TERMS, at


@pytest.fixture
def costs(tmp_path):
    def read(text):
        (file := tmp_path / "costs.csv").write_text(text)
        source = read_cost_table(file, TERMS, UTC, lambda slot: None)
        return [[c / MILLION for c in source(TERMS.slot_at(at(hour))).costs] for hour in (1, 13)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "00:00,0.5,1250\n13:00,3",
        "2024 costs\n\ntime,costs\n00:00,0.5,1250\n13:00,3,",
        "unit 2,unit 1,time\n1250,0.5,00:00\n,3,13:00",
        "time,1st car,2nd car,remark\n00:00,0.5,1250,checked\n13:00,3,,sunny",
        ",time,1,2\n,12:00 AM,0.5,1250\n,1:00 PM,3,",
        "from,to,1,2\n00:00,13:00,0.5,1250\n13:00,24:00,3",
        "00:00-13:00,0.5,1250\n13:00-24:00,3.00000004",
        "00:00;0,5;1250\n13:00;3",
        "13:00;3,0\n00:00;0,5;1.250",
    ],
)
def test_ways_to_write_one_table(costs, text):
    assert costs(text) == [[0.5, 1250], [3]]


def test_one_decimal_mark_holds_for_every_row(costs):
    assert costs("00:00;0,5\n13:00;1.250") == [[0.5], [1250]]


def test_a_column_of_remarks_is_passed_over_with_a_note(costs):
    with capture_logs() as logs:
        assert costs("00:00,1,night\n13:00,2") == [[1], [2]]
    assert [each["note"] for each in logs] == ["Column 3 holds no numbers, and was passed over."]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=B1*10"])
def test_a_workbook_cell_with_no_result_is_not_taken_for_a_blank(tmp_path, cell):
    book = openpyxl.Workbook()
    book.active.append(["00:00", 1, cell])
    book.create_sheet("Notes", 0).append(["#N/A"])
    book.save(file := tmp_path / "costs.xlsx")
    with pytest.raises(InputError, match="Sheet!C1 holds an error, or a formula with no result"):
        read_cost_table(file, TERMS, UTC, lambda slot: None)


def test_a_total_is_left_out_with_a_note(costs):
    with capture_logs() as logs:
        assert costs("00:00,1\n13:00,2\nTotal,3") == [[1], [2]]
    assert [each["note"] for each in logs] == ["Line 3 was taken for a footer, and left out."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,1\n", "expected rows such as"),
        ("00:00,,2\n13:00,1,2", "line 1: unit 1 has no cost"),
        ("00:00,1,n/a\n13:00,1,2", "line 1: unit 2 has no cost"),
        ("00:00,1\n13:00", "line 2: unit 1 has no cost"),
        ("00:00,1\n0:00,2", "line 2: 0:00 comes twice"),
        ("O0:00,1\n13:00,2", "line 1: 'O0:00' is not a start"),
        ("midnight,1\n13:00,2", "line 1: 'midnight' is not a start"),
        ("12:00,1\n24:00,2", "line 2: '24:00' is not a start"),
        ("time,1,2\n00:00,0,5,8,2", "column 4 is headed '': expected the costs of unit 3"),
        ("time,1,3\n00:00,1,2", "column 3 is headed '3': expected the costs of unit 2"),
        ("0,00:00,1\n1,13:00,2", "column 1 has numbers before the time"),
        ('00:00,"1,250"', "is the comma in 1,250 a decimal mark. Write some cost with two"),
        ("time,1,2,3\n00:00,1,2,3*\n13:00,5", "line 2: '3.' is not a number"),
        ("00:00,1,#REF!,3\n13:00,5,#REF!,6", "line 1: '#REF!' is not a number"),
        ("00:00,1e12", "line 1: .* too large"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(costs, text, message):
    with pytest.raises(InputError, match=rf"costs\.csv: {message}"):
        costs(text)
