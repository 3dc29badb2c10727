"""Writes the files of FileFormTests with pandas, openpyxl and XlsxWriter. make.R writes those that come from R."""
import io
import re
import zipfile

import openpyxl
import pandas as pd
import xlsxwriter

HEADER = ["person", "period", "age", "choice", "bill"]
ROWS = [
    ["Zoë", 1, 0, "keep", 0.25],
    ["Zoë", 2, 1, "keep", None],
    ["Zoë", 3, 2, "renew", 1234.5],
    ["b", 1, 3, "renew", -1.5],
    ["b", 2, 0, "keep", 0.75],
]


def stata():
    panel = pd.DataFrame(ROWS, columns=HEADER)
    panel["choice"] = pd.Categorical(panel["choice"])
    panel.to_stata("114.dta", version=114, write_index=False, byteorder=">")

    # Each steps by more than one of its units, so that plain numbers would leave gaps.
    steps = {
        "tw": ["2019-12-10", "2019-12-24", "2020-01-08"],
        "tm": ["2019-10-01", "2020-01-01", "2020-04-01"],
        "tq": ["2019-07-01", "2020-01-01", "2020-07-01"],
        "th": ["2019-07-01", "2020-07-01", "2021-07-01"],
        "tc": ["2019-12-30 09:30", "2020-01-06 23:00", "2020-01-13 00:00"],
    }
    for unit, dates in steps.items():
        panel[unit] = pd.to_datetime([dates[period - 1] for period in panel["period"]])
    panel["age_factor"] = pd.Categorical(["0", "1", "2", "3", "0"], categories=["-1", "0", "1", "2", "3"])
    panel["age_top"] = panel["age"]
    panel["bill_coded"] = panel["bill"].fillna(-9)
    panel["choice_swapped"] = pd.Categorical(["0", "0", "1", "1", "0"], categories=["1", "0"])
    panel["choice_mixed"] = [2, 0, 1, 1, 0]
    panel["region"] = pd.Categorical(["north", "north", "north", "south", "south"])
    labels = {"age_top": {3: "3+"}, "bill_coded": {-9: "refused"}, "choice_mixed": {2: "0"}}
    panel.to_stata("forms.dta", version=118, write_index=False, convert_dates={unit: unit for unit in steps}, value_labels=labels)


def workbook():
    book = openpyxl.Workbook()
    for row in [HEADER, *ROWS]:
        book.active.append(row)
    return book, book.active


def with_prefix(book, name):
    """The same workbook with a namespace prefix on its sheets' elements, as .NET's writer makes them."""
    plain = io.BytesIO()
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as target:
        for part in source.namelist():
            content = source.read(part)
            if part.startswith("xl/worksheets/sheet"):
                content = re.sub(rb"<(/?)(?=[a-zA-Z])", rb"<\1x:", content).replace(b"xmlns=", b"xmlns:x=")
            target.writestr(part, content)


def excel():
    book, sheet = workbook()
    sheet.merge_cells("A2:A4")
    sheet.merge_cells("A5:A6")
    sheet["G2"] = "=1/0"
    sheet["G3"] = "#DIV/0!"
    sheet["G8"] = "A note at the side"
    sheet["A9"] = "Source: made up"
    sheet.merge_cells("A9:E9")
    book.create_sheet("Scratch")["E3"] = "#REF!"
    book.save("notes.xlsx")

    book, sheet = workbook()
    sheet["E3"] = "#DIV/0!"
    with_prefix(book, "failed.xlsx")

    book, sheet = workbook()
    sheet["E3"] = "=E2*2"
    book.save("uncalculated.xlsx")

    with xlsxwriter.Workbook("placeholder.xlsx") as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([HEADER, *ROWS]):
            sheet.write_row(line, 0, row)
        sheet.write_formula("E3", "=E2*2")

    book = openpyxl.Workbook()
    for row in [["# num_warmup = 2"], ["# save_warmup = 1"], ["lp__", "mu"], [-1, 100], [-1, 100], [-1, 1], [-1, 2], [-1, 6]]:
        book.active.append(row)
    book.save("chain.xlsx")


stata()
excel()
