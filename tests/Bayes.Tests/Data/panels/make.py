"""Writes the panel of PanelFileTests with pandas and openpyxl, so that the readers meet files made by other programs."""
import pandas as pd

panel = pd.DataFrame({
    "person": ["Zoë", "Zoë", "Zoë", "b", "b"],
    "period": pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31", "2020-01-31", "2020-02-29"]),
    "age": pd.array([0, 1, 2, 3, 0], dtype="int8"),
    "choice": pd.Categorical(["keep", "keep", "renew", "renew", "keep"]),
    "bill": [0.25, None, 1234.5, -1.5, 0.75],
})
for release in (117, 118, 119):
    panel.to_stata(f"{release}.dta", version=release, write_index=False, convert_dates={"period": "td"},
                   convert_strl=["person"] if release > 117 else None, byteorder=">" if release == 117 else "<")
with pd.ExcelWriter("sheets.xlsx") as book:
    pd.DataFrame({"About": ["A sheet of notes"]}).to_excel(book, sheet_name="Notes", index=False)
    panel.to_excel(book, sheet_name="Panel", index=False, startrow=2, startcol=1)
    book.sheets["Panel"]["A1"] = "A title"
